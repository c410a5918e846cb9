"""A compute host with its own libvirtd and QEMU guests, as a set of namespaces on this machine.

The mount namespace gives it its own folders, and the UTS namespace its name. The PID namespace
holds its guests, which outlive libvirtd: they all end when the host's first process does.
"""

from __future__ import annotations

import os
import pathlib
import shutil
import socket
import sys
import uuid

import psutil

from tools.cloud import layout, processes

_HERE = pathlib.Path(__file__).parent
_HOSTS = layout.DATA / "hosts"
_HIDDEN = ("/run", "/var/lib", "/var/log", "/var/cache")  # by the host's own folders
# Not the network driver, which would make bridges and firewall rules on the machine.
_DRIVERS = ("qemu", "nodedev", "secret", "storage")
_FIRST_MIGRATION_PORT, _MIGRATION_PORTS = 49152, 16


def check_machine() -> None:
    if os.geteuid():
        raise processes.CloudError("The libvirt hosts are namespaces, which only root can make.")
    if len(os.sched_getaffinity(0)) < 2:
        raise processes.CloudError("The libvirt hosts need two CPUs: one shared, one for pinning.")
    for path in (layout.REPOSITORY, pathlib.Path(sys.prefix).resolve()):
        if any(path.is_relative_to(hidden) for hidden in _HIDDEN):
            raise processes.CloudError(f"A libvirt host cannot see {path}. Move it elsewhere.")


def cpus() -> tuple[int, int]:
    """The CPU that unpinned guests share, and the one for a pinned guest."""
    shared, dedicated, *_ = sorted(os.sched_getaffinity(0))
    return shared, dedicated


def address(host: str) -> str:
    return f"127.0.0.{11 + layout.LIBVIRT_COMPUTES.index(host)}"


def folder(host: str) -> pathlib.Path:
    """What the host sees as /run, /var/lib and so on is under this folder."""
    return _HOSTS / host


def configure(host: str) -> None:
    own = folder(host)
    for path in (*_HIDDEN, "/var/lib/nova/instances", "/etc/libvirt", "/drivers"):
        (own / path.lstrip("/")).mkdir(parents=True, exist_ok=True)
    for driver in _DRIVERS:
        [library] = pathlib.Path("/usr/lib").glob(f"*/libvirt/*/libvirt_driver_{driver}.so")
        (own / "drivers" / library.name).symlink_to(library)
    names = [f"{address(name)} {name}\n" for name in layout.LIBVIRT_COMPUTES]
    (own / "etc/hosts").write_text("127.0.0.1 localhost\n" + "".join(names))
    # libvirtd looks up this user and group before it reads that it is to use root.
    (own / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\nlibvirt-qemu:x:0:0::/:/bin/false\n")
    (own / "etc/group").write_text("root:x:0:\nlibvirt-qemu:x:0:\nkvm:x:0:\n")

    first_port = _FIRST_MIGRATION_PORT + _MIGRATION_PORTS * layout.LIBVIRT_COMPUTES.index(host)
    ports = {"first_port": first_port, "last_port": first_port + _MIGRATION_PORTS - 1}
    layout.render(own / "etc/libvirt/qemu.conf", "qemu.conf", address=address(host), **ports)
    layout.render(own / "etc/libvirt/libvirtd.conf", "libvirtd.conf", host_uuid=uuid.uuid4())
    shared, dedicated = cpus()
    layout.render(
        layout.ETC / f"{host}.conf",
        *("nova.conf", "nova-compute.conf", "nova-libvirt.conf"),
        host=host,
        reserved_mb=psutil.virtual_memory().total // 2**20 - layout.LIBVIRT_HOST_RAM_MB,
        shared_cpu=shared,
        dedicated_cpu=dedicated,
    )


def switch_on(host: str) -> None:
    """Start the host and its libvirtd, unless they run."""
    if not processes.family(_init(host)):
        run = folder(host) / "run"
        shutil.rmtree(run)
        run.mkdir()
        namespaces = ["--mount", "--uts", "--pid", "--mount-proc", "--kill-child"]
        processes.start(_init(host), "unshare", *namespaces, _HERE / "init.sh", _HOSTS, host)
        processes.wait_for(f"{host} to boot", (run / "booted").exists, needs=_init(host))
    if not processes.family(libvirtd(host)):
        start(host, libvirtd(host), "libvirtd")
        processes.wait_for(libvirtd(host), lambda: _accepts(host), needs=libvirtd(host))


def switch_off(host: str) -> None:
    """End the host's guests too, as a power cut does."""
    for name in (libvirtd(host), _init(host)):
        processes.stop(name)
    (folder(host) / "run/booted").unlink(missing_ok=True)


def start(host: str, name: str, *command: object) -> None:
    """Start a service on the host."""
    environment = {
        "PATH": f"{_HERE}/bin:{processes.PATH}",
        "LIBVIRT_DRIVER_DIR": folder(host) / "drivers",
    }
    processes.start(name, *enter(host), *command, env=environment)


def enter(host: str) -> list[str]:
    """What to put before a command to run it on the host."""
    return ["nsenter", f"--target={_first_pid(host)}", "--mount", "--uts", "--pid"]


def libvirtd(host: str) -> str:
    """The name under which ``processes`` knows the host's libvirtd."""
    return f"{host}-libvirtd"


def socket_path(host: str) -> str:
    # The path through the host's folder can be too long for a socket.
    return f"/proc/{_first_pid(host)}/root/run/libvirt/libvirt-sock"


def _init(host: str) -> str:
    return f"{host}-init"


def _first_pid(host: str) -> int:
    """The process that ``unshare`` has started, which is in all of the host's namespaces."""
    members = processes.family(_init(host))
    pids = {member.pid for member in members}
    for member in members:
        if member.ppid() not in pids:
            return member.children()[0].pid
    raise processes.CloudError(f"{host} is off")


def _accepts(host: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(socket_path(host)) == 0
