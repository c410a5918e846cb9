"""Our own names for the columns of the two tables. ``headings`` knows other names."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from fractions import Fraction

from vbp_scheduler.cloud.inventory import Resource
from vbp_scheduler.formats import limits

VCPU, MEMORY, DISK = "VCPU", "MEMORY_MB", "DISK_GB"
GPU = "PGPU"  # what a column "gpus" is read as
WATTS = "watts"
# Keys without a heading of our own: what --cost names, two dates, and a host's states.
COST, CREATED, DELETED, STATE, OUT = "cost", "created", "deleted", "state", "out"
# Of two columns for one thing, the lower rank is read.
MAPPED, OF_EXPORT, OWN, ALIAS = range(4)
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
class Meaning:
    key: str  # a field's name or a resource class
    unit: Fraction | None = Fraction(1)  # ours in one of the column's; None: each cell must say
    rank: int = OWN
    part: str = ""  # "root", "ephemeral" or "swap": a VM's disks add up

    @property
    def is_alias(self) -> bool:
        return self.rank >= ALIAS


@dataclasses.dataclass(frozen=True)
class Kind:
    """One of the two tables."""

    noun: str
    limit: int
    fields: frozenset[str]  # its columns, besides the resources

    def meaning(self, heading: str) -> Meaning | None:
        """Return None for a heading that is not one of our own."""
        if word(heading) in self.fields:
            return Meaning(word(heading))
        key, unit = _resource(heading)
        return Meaning(key, Fraction(unit)) if key and "%" not in heading else None


HOSTS = Kind(
    "host",
    limits.HOSTS,
    frozenset({"name", "count", "zone", "enabled", "unavailable", "traits", WATTS}),
)
VMS = Kind(
    "VM",
    limits.VMS,
    frozenset({"name", "vm", "count", "zone", "host", "movable", "stay_reason"})
    | {"required_traits", "server_id", "created_s"}
    | {"group", "policy", "max_server_per_host", "start_s", "lifetime_s", "burst"},
)


def _resource(heading: str) -> tuple[str | None, int]:
    """Return a heading's resource class, if any, and Placement's units in one of its own."""
    if word(heading) in SIZES:
        return SIZES[word(heading)]
    name = word(heading).upper()
    if name in STANDARD_CLASSES:
        return name, 1
    # Not by its word: "Custom field" is no class, and CUSTOM_A_ is not CUSTOM_A.
    name = heading.upper()
    return name if re.fullmatch("CUSTOM_[A-Z0-9_]+", name) else None, 1


def heading(resource_class: str) -> str:
    """Return the heading under which a class is written."""
    return Resource(resource_class).heading


def is_field(key: str) -> bool:
    return key.islower()


def same(one: str, other: str) -> bool:
    return word(one) == word(other)


def word(heading: str) -> str:
    """Make "RAM (GB)" and "ram-gb" into "ram_gb"."""
    plain = unicodedata.normalize("NFKC", heading).lower()
    return re.sub(r"\W+", " ", plain).strip().replace(" ", "_")
