"""The guests as each host's libvirtd knows them, whatever Nova believes."""

from __future__ import annotations

import contextlib
import json
import pathlib
import subprocess
from typing import NamedTuple

import libvirt
import libvirt_qemu

from tools.cloud import guest_image, layout, libvirt_host, processes

_STATES = {
    libvirt.VIR_DOMAIN_RUNNING: "running",
    libvirt.VIR_DOMAIN_PAUSED: "paused",
    libvirt.VIR_DOMAIN_SHUTOFF: "shut off",
}
_SCRATCH = "16M"  # an offset on the guest's disk that the image does not reach

libvirt.registerErrorHandler(lambda *_: None, None)  # they are raised; do not print them too


class Guest(NamedTuple):
    host: str
    state: str
    boot_stamp: int | None  # from its memory: the same after a live migration, new after a boot

    def on(self, host):
        return self._replace(host=host)


def connect(host):
    return contextlib.closing(
        libvirt.open(f"qemu+unix:///system?socket={libvirt_host.socket_path(host)}")
    )


@contextlib.contextmanager
def domains():
    """Every domain of every host whose libvirtd runs, as (host, domain)."""
    with contextlib.ExitStack() as stack:
        yield [
            (host, domain)
            for host in layout.LIBVIRT_COMPUTES
            if processes.family(libvirt_host.libvirtd(host))
            for domain in stack.enter_context(connect(host)).listAllDomains()
        ]


@contextlib.contextmanager
def domain_of(uuid):
    with domains() as found:
        [(host, domain)] = [entry for entry in found if entry[1].UUIDString() == uuid]
        yield host, domain


def everywhere():
    """Each guest by its server's id. No server may have a domain on two hosts."""
    with domains() as found:
        guests = {domain.UUIDString(): _describe(host, domain) for host, domain in found}
        assert len(guests) == len(found), [(host, domain.name()) for host, domain in found]
    return guests


def wait_for_boot(uuid):
    with domain_of(uuid) as (_, domain):
        processes.wait_for("the guest to boot", lambda: _peek(domain, guest_image.BOOT_STAMP))


def wait_for_tick(uuid):
    """Return once the guest's own code has run again."""
    with domain_of(uuid) as (_, domain):
        before = _peek(domain, guest_image.TICKS)
        processes.wait_for("the guest's clock", lambda: _peek(domain, guest_image.TICKS) != before)


def cpus(uuid):
    """The host's CPUs on which the guest's vCPU may run."""
    with domain_of(uuid) as (_, domain):
        [allowed] = domain.vcpus()[1]
    return {cpu for cpu, is_allowed in enumerate(allowed) if is_allowed}


def write_to_disk(uuid, byte, megabytes=1):
    with domain_of(uuid) as (_, domain):
        device = "/machine/peripheral/virtio-disk0/virtio-backend"
        command = f'qemu-io -d {device} "write -P {byte} {_SCRATCH} {megabytes}M"'
        flags = libvirt_qemu.VIR_DOMAIN_QEMU_MONITOR_COMMAND_HMP
        answer = libvirt_qemu.qemuMonitorCommand(domain, command, flags)
    assert not answer.strip(), answer


def disk_holds(uuid, byte):
    """Whether the disk of a stopped guest holds what ``write_to_disk`` wrote."""
    with domain_of(uuid) as (host, _):
        disk = pathlib.Path("/var/lib/nova/instances", uuid, "disk")
        read = ["qemu-io", "-r", "-c", f"read -P {byte} {_SCRATCH} 1M", disk]
        return not subprocess.run([*libvirt_host.enter(host), *read]).returncode


def slow_down_migration(uuid):
    """Give the guest 300 MB of disk to copy, at 1 MB a second."""
    write_to_disk(uuid, 1, megabytes=300)
    with domain_of(uuid) as (_, domain):
        domain.migrateSetMaxSpeed(1)


def is_copying_disk(uuid, source):
    with connect(source) as connection:
        return bool(_monitor(connection.lookupByUUIDString(uuid), "query-block-jobs"))


def speed_up_migration(uuid, source):
    with connect(source) as connection:
        domain = connection.lookupByUUIDString(uuid)
        domain.migrateSetMaxSpeed(10_000)
        # The disk's copy is a job of its own, which libvirt does not let us change meanwhile.
        [job] = _monitor(domain, "query-block-jobs")
        _monitor(domain, "block-job-set-speed", device=job["device"], speed=0)


def _monitor(domain, command, **arguments):
    request = json.dumps({"execute": command, "arguments": arguments})
    return json.loads(libvirt_qemu.qemuMonitorCommand(domain, request, 0))["return"]


def _describe(host, domain):
    state = "saved" if domain.hasManagedSaveImage() else _STATES[domain.state()[0]]
    return Guest(host, state, _peek(domain, guest_image.BOOT_STAMP) if domain.isActive() else None)


def _peek(domain, address):
    return int.from_bytes(domain.memoryPeek(address, 4, libvirt.VIR_MEMORY_PHYSICAL), "little")
