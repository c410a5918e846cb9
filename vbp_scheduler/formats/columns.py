"""Our own headings for the columns of the two tables. ``headings`` knows the aliases."""

from __future__ import annotations

import dataclasses
import re
import unicodedata
from fractions import Fraction

from vbp_scheduler.cloud.inventory import Resource
from vbp_scheduler.formats import limits

VCPU, MEMORY, DISK = "VCPU", "MEMORY_MB", "DISK_GB"
GPU = "PGPU"  # what a column "gpus" is read as
WATTS, PHYSICAL_CPUS, CPU_USED = "watts", "physical_cpus", "cpu_used"
RULE_KINDS, RULE_NAMES = "cluster_rules", "cluster_rule_names"  # VMware's
FAILURE_DOMAIN = "failure_domain"  # the key of the column that --failure-domain names
# Keys that have no heading of our own: the column that --cost names, two dates, and two kinds of
# host state. STATE is true for a host in service, and OUT for one that is out of service.
COST, CREATED, DELETED, STATE, OUT = "cost", "created", "deleted", "state", "out"
# Where a column's meaning comes from: --column, a known export, our own heading or an alias. If two
# columns have the same key, the one of lower rank is read.
MAPPED, OF_EXPORT, OWN, ALIAS = range(4)
# Our own headings for the three common classes, each with its unit in Placement's units.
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
    """What a column is read as."""

    key: str  # a field's name or a resource class
    # The column's unit in our units, or None if each cell must state its own.
    unit: Fraction | None = Fraction(1)
    rank: int = OWN
    part: str = ""  # "root", "ephemeral" or "swap", for disks that are added up

    @property
    def is_alias(self) -> bool:
        return self.rank >= ALIAS


@dataclasses.dataclass(frozen=True)
class TableKind:
    """One of the tables."""

    noun: str
    limit: int
    fields: frozenset[str]  # its columns, besides the resources

    def meaning(self, heading: str) -> Meaning | None:
        """Return None for a heading that is not one of our own."""
        if word(heading) == CPU_USED and "%" in heading:
            return None
        if word(heading) in self.fields:
            return Meaning(word(heading))
        key, unit = _resource(heading)
        return Meaning(key, Fraction(unit)) if key and "%" not in heading else None


HOSTS = TableKind(
    "host",
    limits.HOSTS,
    frozenset({"name", "count", "zone", "enabled", "unavailable", "traits", WATTS, PHYSICAL_CPUS}),
)
VMS = TableKind(
    "VM",
    limits.VMS,
    frozenset({"name", "vm", "count", "zone", "host", "movable", "stay_reason"})
    | {"required_traits", "server_id", "created_s", "project", CPU_USED, RULE_KINDS, RULE_NAMES}
    | {"group", "policy", "max_server_per_host", "start_s", "lifetime_s", "burst"},
)
LOAD = TableKind("load", limits.FILE_LINES, frozenset({"time_s"}))


def _resource(heading: str) -> tuple[str | None, int]:
    """Return a heading's resource class, if any, and its unit in Placement's units."""
    if word(heading) in SIZES:
        return SIZES[word(heading)]
    name = word(heading).upper()
    if name in STANDARD_CLASSES:
        return name, 1
    # Custom classes are matched exactly: "Custom field" is none, and CUSTOM_A_ is not CUSTOM_A.
    name = heading.upper()
    return name if re.fullmatch("CUSTOM_[A-Z0-9_]+", name) else None, 1


def heading(resource_class: str) -> str:
    """Return the heading under which a class is written."""
    return Resource(resource_class).heading


def is_field(key: str) -> bool:
    """Return whether a key is a field, in lower case, and not a resource class."""
    return key.islower()


def same(one: str, other: str) -> bool:
    return word(one) == word(other)


def word(heading: str) -> str:
    """Normalise a heading: "RAM (GB)" and "ram-gb" both become "ram_gb"."""
    plain = unicodedata.normalize("NFKC", heading).lower()
    return re.sub(r"\W+", " ", plain).strip().replace(" ", "_")
