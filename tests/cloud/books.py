"""Compare Placement's books with the servers that run."""

import collections

from tools.cloud import client, layout


def assert_balanced(cloud):
    """Each running server holds its flavor on its host, nothing else is held, and it all fits."""
    running = [server for server in cloud.servers() if server["status"] != "ERROR"]
    expected = {server["id"]: {server[client.HOST]: _demand(server)} for server in running}
    assert cloud.allocations() == expected
    loads = collections.defaultdict(collections.Counter)
    for server in running:
        loads[server[client.HOST]].update(_demand(server))
    ram_mb = layout.LIBVIRT_HOST_RAM_MB if layout.has_libvirt() else layout.HOST_RAM_GB * 1024
    for load in loads.values():
        assert load["VCPU"] <= layout.HOST_VCPUS
        assert load["MEMORY_MB"] <= ram_mb


def _demand(server):
    flavor = server["flavor"]
    cpu = "PCPU" if flavor["extra_specs"].get("hw:cpu_policy") == "dedicated" else "VCPU"
    return {cpu: flavor["vcpus"], "MEMORY_MB": flavor["ram"], "DISK_GB": flavor["disk"]}
