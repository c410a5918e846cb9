"""Read tables that are given as text."""

import gzip

from vbp_scheduler.formats import reading, table_writer, tables

HOSTS = "name,vcpus,ram_gb\nh,64,256\n"
VMS = "name,vcpus,ram_gb\nv,1,2\n"


def save(folder, hosts=HOSTS, vms=VMS):
    paths = folder / "hosts.csv", folder / "vms.csv"
    for path, content in zip(paths, (hosts, vms)):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return paths


def read(folder, hosts=HOSTS, vms=VMS, encoding=None, **options):
    return tables.read(*save(folder, hosts, vms), reading.Options(encoding, **options))


def contents(inventory):
    """Return all that an inventory says, in a form that can be compared."""
    vms = table_writer.vm_columns(inventory, inventory.vms.host, all_columns=True)
    return table_writer.host_columns(inventory), list(inventory.vms.names), vms


def gzipped(data):
    """Compress without the time of day, which gzip would put in its header."""
    return gzip.compress(data, mtime=0)
