"""What can decide a server's place, but no API shows."""

from __future__ import annotations

from collections.abc import Iterator

from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.servers import Server


def for_boot(server: Server) -> Iterator[str]:
    yield "The cloud as it was when Nova looked for a host. This is the cloud as it is now."
    yield "A host that was asked for by name, and what the server's ports and volumes need."
    yield from _for_any(server)


def for_move(server: Server) -> Iterator[str]:
    yield "Whether libvirt accepts the guest's CPU, and reaches its disks and networks, elsewhere."
    yield "The settings of a running service. The round is that of --config-file, or the defaults."
    yield from _for_any(server)


def _for_any(server: Server) -> Iterator[str]:
    asked = BootSpec(server.flavor, server.flavor.specs, dict(server.image.properties))
    if asked.has_numa_layout:
        yield "The room in each NUMA cell. This server needs its CPUs and memory within cells."
    if asked.get("pci_passthrough:alias"):
        yield "The free PCI devices that Placement does not track. This server needs one."
    yield (
        "Which filters the scheduler runs: Nova's own are taken to be on, and others are unknown. "
        "Scheduler hints show only from compute API 2.100 on."
    )
