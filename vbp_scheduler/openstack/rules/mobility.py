"""Which servers can be live-migrated. Where the API leaves it in doubt, a server stays."""

from __future__ import annotations

from collections.abc import Iterable

from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.rules.wishes import Wishes
from vbp_scheduler.openstack.servers import Server

PCI_CLASSES = ("PCI_DEVICE", "CUSTOM_PCI_")
_DEVICE_CLASSES = ("VGPU", "PGPU", "FPGA", "MEM_ENCRYPTION_CONTEXT", *PCI_CLASSES)
_DEVICE_SPECS = {
    "pci_passthrough:alias": "has a PCI device",
    "accel:device_profile": "has an accelerator",
    "hw:pmem": "has persistent memory",
    "hw:tpm_version": "has a virtual TPM",
}


def why_not_now(server: Server) -> str | None:
    """What in a server's present state rules out a live migration, worded to follow its name."""
    if server.task:
        return f"is busy ({server.task})"
    if server.status not in ("ACTIVE", "PAUSED"):
        return f"is {server.status}"
    if server.locked:
        return "is locked"
    return None


def why_never(wishes: Wishes, resources: Iterable[str]) -> str | None:
    """The hardware that ties a server to its host, from its flavor, image and resource classes."""
    for key, reason in _DEVICE_SPECS.items():
        if wishes.get(key):
            return reason
    if wishes.is_on("hw:mem_encryption"):
        return "has encrypted memory"
    return next((f"holds {name}" for name in resources if name.startswith(_DEVICE_CLASSES)), None)


def max_per_host(group: Json) -> int:
    return int((group.get("rules") or {}).get("max_server_per_host", 1))
