"""Which servers can be migrated. Where the API leaves it in doubt, a server stays."""

from __future__ import annotations

from collections.abc import Iterable

from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.servers import Server

PCI_CLASSES = ("PCI_DEVICE", "CUSTOM_PCI_")
_DEVICE_CLASSES = ("VGPU", "PGPU", "FPGA", "MEM_ENCRYPTION_CONTEXT", *PCI_CLASSES)
_DEVICE_SPECS = {
    "pci_passthrough:alias": "has a PCI device",
    "accel:device_profile": "has an accelerator",
    "hw:pmem": "has persistent memory",
    "hw:tpm_version": "has a virtual TPM",
}


def why_not_now(
    server: Server, cold_migrate: bool = False, move_locked: bool = False
) -> str | None:
    """What in a server's present state rules out a migration, worded to follow its name.

    ``cold_migrate`` lets a stopped server move, and ``move_locked`` a locked one.
    """
    if server.task:
        return f"is busy ({server.task})"
    if server.status not in ("ACTIVE", "PAUSED") and not (cold_migrate and server.is_stopped):
        return f"is {server.status}"
    if not (server.has_power or server.is_stopped):
        return f"is {server.status}, but its guest is not running"
    if server.locked and not move_locked:
        return "is locked"
    return None


def why_never(boot_spec: BootSpec, resources: Iterable[str]) -> str | None:
    """The hardware that ties a server to its host, from its flavor, image and resource classes."""
    for key, reason in _DEVICE_SPECS.items():
        if boot_spec.get(key):
            return reason
    if boot_spec.is_on("hw:mem_encryption"):
        return "has encrypted memory"
    return next((f"holds {name}" for name in resources if name.startswith(_DEVICE_CLASSES)), None)


def max_per_host(group: Json) -> int:
    return int((group.get("rules") or {}).get("max_server_per_host", 1))
