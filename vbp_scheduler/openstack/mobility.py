"""Which servers can be live-migrated. Where the API leaves it in doubt, a server stays."""

from __future__ import annotations

from vbp_scheduler.openstack.api import Json

TASK = "OS-EXT-STS:task_state"
_DEVICE_CLASSES = ("VGPU", "PGPU", "FPGA", "PCI_DEVICE", "CUSTOM_PCI_", "MEM_ENCRYPTION_CONTEXT")
_DEVICE_SPECS = {
    "pci_passthrough:alias": "has a PCI device",
    "accel:device_profile": "has an accelerator",
    "hw:pmem": "has persistent memory",
    "hw:tpm_version": "has a virtual TPM",
}
_TRUE = ("1", "t", "true", "on", "y", "yes")


def why_not_now(server: Json) -> str | None:
    """What in a server's present state rules out a live migration, worded to follow its name."""
    if server.get(TASK):
        return f"is busy ({server[TASK]})"
    if server["status"] not in ("ACTIVE", "PAUSED"):
        return f"is {server['status']}"
    if server.get("locked"):
        return "is locked"
    return None


def why_never(server: Json, resources: list[str]) -> str | None:
    """The hardware that ties a server to its host, from its flavor and its resource classes."""
    specs = _extra_specs(server)
    for key, reason in _DEVICE_SPECS.items():
        if specs.get(key):
            return reason
    if specs.get("hw:mem_encryption", "").lower() in _TRUE:
        return "has encrypted memory"
    return next((f"holds {name}" for name in resources if name.startswith(_DEVICE_CLASSES)), None)


def has_host_constraints(server: Json) -> bool:
    """Whether its flavor rules out hosts in a way that the tables cannot say."""
    prefixes = ("trait", "aggregate_instance_extra_specs:", "capabilities:")
    return any(key.startswith(prefixes) for key in _extra_specs(server))


def max_per_host(group: Json) -> int:
    return int((group.get("rules") or {}).get("max_server_per_host", 1))


def _extra_specs(server: Json) -> dict[str, str]:
    return server["flavor"].get("extra_specs", {})
