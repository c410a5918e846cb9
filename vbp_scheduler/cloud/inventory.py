"""Named hosts and VMs, as files and clouds describe them. ``state.Cloud`` applies the rules."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.ceilings import Ceilings
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples
from vbp_scheduler.solvers import rows

NOWHERE = model.UNPLACED
ALONE = -1  # in ``Vms.burst``: the VM belongs to no burst

# Why a host is not enabled. Blazar governs a RESERVED host, and Ironic a BARE_METAL one.
PARKED, DISABLED, DOWN = "parked", "disabled", "down"
RESERVED, BARE_METAL, MULTI_NODE = "reserved", "bare-metal", "multi-node"
UNAVAILABLE = (PARKED, DISABLED, DOWN, RESERVED, BARE_METAL, MULTI_NODE)

# A class's short name, the unit in which people say it, and Placement's units in one of those.
_WORDING = {
    "VCPU": ("vCPU", "vCPU", 1),
    "MEMORY_MB": ("RAM", "GB of RAM", 1024),
    "DISK_GB": ("Disk", "GB of disk", 1),
}
_HEADINGS = {"VCPU": "vcpus", "MEMORY_MB": "ram_mb", "DISK_GB": "disk_gb"}


@dataclasses.dataclass(frozen=True)
class Resource:
    """One dimension. Amounts are whole numbers: ``scale`` of them make one of Placement's units."""

    name: str  # a Placement resource class, such as VCPU or MEMORY_MB
    scale: int = 1

    @property
    def label(self) -> str:
        return _WORDING.get(self.name, (self.name.removeprefix("CUSTOM_"),))[0]

    @property
    def heading(self) -> str:
        """Its column in a table."""
        return _HEADINGS.get(self.name, self.name)

    def use(self, load: int, capacity: int) -> str:
        """Format a host's use, such as "46/48". RAM is in GB."""
        size = self.scale * _WORDING.get(self.name, ("", "", 1))[2]
        return f"{round(load / size, 2):.15g}/{round(capacity / size, 2):.15g}"

    def describe(self, amount: float, rounded: bool = False) -> str:
        """Format an amount for people, such as "1.5 GB of RAM"."""
        _, unit, size = _WORDING.get(self.name, ("", self.name, 1))
        units = amount / self.scale / size
        number = f"{round(units, 0 if units >= 100 else 2) if rounded else units:,.12g}"
        if self.name == "MEMORY_MB" and len(number.partition(".")[2]) > 2:
            return f"{amount / self.scale:,.12g} MB of RAM"
        return f"{number} {unit}"


@dataclasses.dataclass(frozen=True)
class ServerGroup:
    name: str
    policy: model.Policy
    max_per_host: int = 1


@dataclasses.dataclass(frozen=True, eq=False)
class Hosts:
    names: Sequence[str]
    capacity: model.Ints  # a row per host, a column per resource
    zones: Sequence[str]  # "" for none
    enabled: model.Bools  # False: keeps its VMs, takes no new ones
    traits: Sequence[str] = ()  # each host's, as one text: see ``traits``. Default: none
    watts: model.Floats | None = None  # what each draws while it is on, if that is known
    cost: model.Floats | None = None  # what each costs while it is on, if not all count as one
    cost_name: str = ""  # the column that ``cost`` came from
    unavailable: Sequence[str] = ()  # for each: one of UNAVAILABLE, or "". Default: ""
    physical_cpus: model.Floats | None = None  # the threads that unpinned VMs share; nan: unknown
    failure_domains: Sequence[str] = ()  # each host's, such as its rack. Default: ""
    failure_domain_name: str = ""  # the column that they came from; "": hosts fail one by one
    racks: Sequence[str] = ()  # if they are known, but hosts fail one by one: see ``as_shown``

    def __post_init__(self) -> None:
        for column in ("traits", "unavailable", "failure_domains"):
            if not len(getattr(self, column)):
                object.__setattr__(self, column, [""] * len(self.names))

    @functools.cached_property
    def is_parked(self) -> model.Bools:
        """Flag the hosts that ``vbp optimize`` has parked, and can wake."""
        return np.array([why == PARKED for why in self.unavailable], dtype=bool) & ~self.enabled

    @functools.cached_property
    def is_governed(self) -> model.Bools:
        """Flag the hosts that another service governs. vbp leaves their VMs and power alone."""
        return np.array([why in (RESERVED, BARE_METAL) for why in self.unavailable], dtype=bool)

    @functools.cached_property
    def domain_numbers(self) -> model.Ints:
        """Number the hosts' failure domains from 0. A host without one is a domain by itself."""
        names, numbers = np.unique(np.array(self.failure_domains, dtype=str), return_inverse=True)
        is_alone = names[numbers] == "" if self.failure_domain_name else numbers >= 0
        numbers[is_alone] = len(names) + np.arange(is_alone.sum())
        return np.unique(numbers, return_inverse=True)[1]

    @functools.cached_property
    def as_shown(self) -> Hosts:
        """The hosts with the failure domains that results show, whether or not plans heed them."""
        if not len(self.racks):
            return self
        return dataclasses.replace(
            self, failure_domains=self.racks, failure_domain_name="rack", racks=()
        )

    @classmethod
    def of(cls, names: Sequence[str], capacity: model.Ints) -> Hosts:
        """Make enabled hosts without a zone."""
        return cls(names, capacity, [""] * len(names), np.ones(len(names), dtype=bool))


@dataclasses.dataclass(frozen=True, eq=False)
class Vms:
    names: Sequence[str]
    demand: model.Ints  # a row per VM, a column per resource
    zones: Sequence[str]  # "" for any
    host: model.Ints  # where it runs now, or NOWHERE
    movable: model.Bools
    group: model.Ints  # an index into Inventory.groups, or model.NO_GROUP
    start_s: model.Floats  # 0 where not given
    lifetime_s: model.Floats  # inf: it stays
    burst: model.Ints  # equal for VMs that are pending together, or ALONE
    required_traits: Sequence[str]  # each VM's terms, as one text: see ``traits``
    server_ids: Sequence[str]  # Nova's; "" where not known
    created_s: model.Floats  # Unix time; nan where not known
    stay_reasons: Sequence[str]  # why each is not movable, as one text: see ``stay_reasons``
    projects: Sequence[str]  # "" where not known
    cpu_used: model.Floats  # one figure of CPUs in use, for VMs without samples; nan for none
    sample_row: model.Ints  # its row in ``Inventory.cpu_samples``, or NO_SAMPLES

    @classmethod
    def of(cls, names: Sequence[str], demand: model.Ints, **fields: Any) -> Vms:
        """Make VMs that are unplaced, movable and bound by no rule, except as ``fields`` say."""
        count = len(names)
        defaults: dict[str, Any] = {
            "zones": [""] * count,
            "host": np.full(count, NOWHERE, dtype=np.int64),
            "movable": np.ones(count, dtype=bool),
            "group": np.full(count, model.NO_GROUP, dtype=np.int64),
            "start_s": np.zeros(count),
            "lifetime_s": np.full(count, np.inf),
            "burst": np.full(count, ALONE, dtype=np.int64),
            "required_traits": [""] * count,
            "server_ids": [""] * count,
            "created_s": np.full(count, np.nan),
            "stay_reasons": [""] * count,
            "projects": [""] * count,
            "cpu_used": np.full(count, np.nan),
            "sample_row": np.full(count, NO_SAMPLES, dtype=np.int64),
        }
        return cls(names, demand, **{**defaults, **fields})

    def take(self, some: model.Ints) -> Vms:
        """Return only some of the VMs, numbered anew."""

        def pick(column: Any) -> Any:
            if isinstance(column, np.ndarray):
                return column[some]
            return [column[row] for row in some.tolist()]

        return Vms(*(pick(getattr(self, field.name)) for field in dataclasses.fields(self)))

    def followed_by(self, more: Vms) -> Vms:
        """Return these VMs and then ``more``."""

        def join(old: Any, new: Any) -> Any:
            return np.concatenate((old, new)) if isinstance(new, np.ndarray) else [*old, *new]

        columns = (field.name for field in dataclasses.fields(self))
        return Vms(*(join(getattr(self, name), getattr(more, name)) for name in columns))

    @property
    def waiting(self) -> model.Ints:
        """The VMs that have no host yet."""
        return np.flatnonzero(self.host == NOWHERE)


@dataclasses.dataclass(frozen=True, eq=False)
class Inventory:
    resources: Sequence[Resource]
    hosts: Hosts
    vms: Vms
    groups: Sequence[ServerGroup] = ()
    warnings: Sequence[str] = ()  # from reading it
    is_in_doubt: bool = False  # whether something that may change an answer was left unread
    cpu_samples: CpuSamples | None = None
    ceilings: Ceilings = dataclasses.field(default_factory=Ceilings)

    def group_of(self, vm: int) -> ServerGroup | None:
        index = self.vms.group.item(vm)
        return None if index == model.NO_GROUP else self.groups[index]

    def has_policy(self, policy: model.Policy) -> model.Bools:
        """Flag the VMs whose server group has this policy."""
        groups = np.flatnonzero([group.policy is policy for group in self.groups])
        return np.isin(self.vms.group, groups)

    @functools.cached_property
    def on_governed_host(self) -> model.Bools:
        """Flag the VMs on the hosts that another service governs."""
        return np.isin(self.vms.host, np.flatnonzero(self.hosts.is_governed))

    @functools.cached_property
    def group_members(self) -> list[model.Ints]:
        """The VMs of each server group."""
        by_group = np.argsort(self.vms.group, kind="stable")
        starts = np.searchsorted(self.vms.group[by_group], np.arange(len(self.groups)))
        return np.split(by_group, starts)[1:]  # the VMs without a group come first

    @functools.cached_property
    def flavors(self) -> tuple[model.Ints, model.Ints]:
        """The VMs' distinct demands, a row for each, and each VM's row among them."""
        first, flavor_of = rows.distinct(self.vms.demand)
        return self.vms.demand[first], flavor_of

    @functools.cached_property
    def fill_limits(self) -> model.Ints:
        """What bookings may take of each host under ``max_fill``."""
        classes = [resource.name for resource in self.resources]
        return self.ceilings.max_fill.limits(classes, self.hosts.capacity)

    @functools.cached_property
    def rule_cache(self) -> dict[object, Any]:
        """Where ``rules.RuleSet`` keeps its work, so that all clouds of an inventory share it."""
        return {}

    # Below, ``host_of`` has a host's index or NOWHERE for every VM, as ``vms.host`` has.

    def load(self, host_of: model.Ints) -> model.Ints:
        """Return what the VMs take of each host."""
        return model.load(self.vms.demand, host_of, len(self.hosts.names))

    def vm_counts(self, host_of: model.Ints) -> model.Ints:
        """Count the VMs of each host."""
        return np.bincount(host_of[host_of != NOWHERE], minlength=len(self.hosts.names))

    def names_by_host(self, host_of: model.Ints) -> dict[int, list[str]]:
        """Name the VMs of each host in use, in the hosts' order."""
        names = collections.defaultdict(list)
        for name, host in zip(self.vms.names, host_of.tolist()):
            names[host].append(name)
        return {host: names[host] for host in sorted(names) if host != NOWHERE}

    def with_parked_awake(self) -> Inventory:
        hosts = dataclasses.replace(
            self.hosts,
            enabled=self.hosts.enabled | self.hosts.is_parked,
            unavailable=["" if why == PARKED else why for why in self.hosts.unavailable],
        )
        return dataclasses.replace(self, hosts=hosts)

    @functools.cached_property
    def devices(self) -> scarce.Devices:
        names = [resource.name for resource in self.resources]
        return scarce.Devices(names, self.hosts.capacity, self.vms.demand)

    @staticmethod
    def assignment(vms: model.Ints, hosts: model.Ints | int, host_of: model.Ints) -> model.Ints:
        """Return a copy of ``host_of`` in which ``vms`` are on ``hosts``."""
        changed = host_of.copy()
        changed[vms] = hosts
        return changed


def default_names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}-{index}" for index in range(count)]
