"""What the headings of the two tables mean."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from collections.abc import Container

from vbp_scheduler.formats import limits

VCPU, MEMORY, DISK = "VCPU", "MEMORY_MB", "DISK_GB"
WATTS, COST = "watts", "cost"
# Our own headings for the three common classes, and Placement's units in one of the column's.
SIZES = {"vcpus": (VCPU, 1), "ram_mb": (MEMORY, 1), "ram_gb": (MEMORY, 1024), "disk_gb": (DISK, 1)}
STANDARD_CLASSES = frozenset(
    {
        VCPU,
        MEMORY,
        DISK,
        "FPGA",
        "IPV4_ADDRESS",
        "MEM_ENCRYPTION_CONTEXT",
        "NET_BW_EGR_KILOBIT_PER_SEC",
        "NET_BW_IGR_KILOBIT_PER_SEC",
        "NET_PACKET_RATE_EGR_KILOPACKET_PER_SEC",
        "NET_PACKET_RATE_IGR_KILOPACKET_PER_SEC",
        "NET_PACKET_RATE_KILOPACKET_PER_SEC",
        "NUMA_CORE",
        "NUMA_MEMORY_MB",
        "NUMA_SOCKET",
        "NUMA_THREAD",
        "PCI_DEVICE",
        "PCPU",
        "PGPU",
        "SRIOV_NET_VF",
        "VGPU",
        "VGPU_DISPLAY_HEAD",
    }
)


@dataclasses.dataclass(frozen=True)
class Kind:
    """One of the two tables."""

    noun: str
    limit: int
    fields: frozenset[str]  # its columns, besides the resources

    def key(self, heading: str) -> str | None:
        """Return a field's name or a resource class, or None for a column that is not ours."""
        word = _word(heading)
        return word if word in self.fields else resource(heading)[0]


HOSTS = Kind("host", limits.HOSTS, frozenset({"name", "count", "zone", "enabled", "traits", WATTS}))
VMS = Kind(
    "VM",
    limits.VMS,
    frozenset({"name", "vm", "count", "zone", "host", "movable"})
    | {"required_traits", "server_id", "created_s"}
    | {"group", "policy", "max_server_per_host", "start_s", "lifetime_s", "burst"},
)


def resource(heading: str) -> tuple[str | None, int]:
    """Return a heading's resource class, if any, and Placement's units in one of its own."""
    word = _word(heading)
    if word in SIZES:
        return SIZES[word]
    name = word.upper()
    if name in STANDARD_CLASSES:
        return name, 1
    # Not by its word: "Custom field" is no class, and CUSTOM_A_ is not CUSTOM_A.
    name = heading.upper()
    return name if re.fullmatch("CUSTOM_[A-Z0-9_]+", name) else None, 1


def misnamed(heading: str, keys: Container[str]) -> str:
    """Give advice on a heading that seems meant for the table's missing CPU or RAM column.

    Ignoring it as an extra column would overfill hosts.
    """
    word = _word(heading)
    if MEMORY not in keys and re.fullmatch("(ram|mem|memory)(_?([kmgt]i?b?|bytes))?", word):
        return "name it ram_mb or ram_gb"
    if VCPU not in keys and "PCPU" not in keys and re.fullmatch("(cpu|core)s?", word):
        return "name it vcpus or PCPU"
    return ""


def heading(resource_class: str) -> str:
    """Return the heading under which a class is written."""
    return {VCPU: "vcpus", MEMORY: "ram_mb", DISK: "disk_gb"}.get(resource_class, resource_class)


def is_field(key: str) -> bool:
    return key.islower()


def same(one: str, other: str) -> bool:
    return _word(one) == _word(other)


def _word(heading: str) -> str:
    """Make "RAM (GB)" and "ram-gb" into "ram_gb"."""
    plain = unicodedata.normalize("NFKC", heading).lower()
    return re.sub(r"\W+", " ", plain).strip().replace(" ", "_")
