"""Named hosts and VMs, as files and clouds describe them."""

from __future__ import annotations

import collections
import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from vbp_scheduler import model, scarce

NOWHERE = model.UNPLACED
ALONE = -1

# A class's short name, the unit in which people say it, and Placement's units in one of those.
_WORDING = {
    "VCPU": ("vCPU", "vCPU", 1),
    "MEMORY_MB": ("RAM", "GB of RAM", 1024),
    "DISK_GB": ("Disk", "GB of disk", 1),
}


@dataclasses.dataclass(frozen=True)
class Resource:
    """One dimension. Amounts are whole numbers: ``scale`` of them make one of Placement's units."""

    name: str  # a Placement resource class, such as VCPU or MEMORY_MB
    scale: int = 1

    @property
    def label(self) -> str:
        return _WORDING.get(self.name, (self.name.removeprefix("CUSTOM_"),))[0]

    def use(self, load: int, capacity: int) -> str:
        """Word a host's use, such as "46/48". RAM is in GB."""
        size = self.scale * _WORDING.get(self.name, ("", "", 1))[2]
        return f"{round(load / size, 2):.15g}/{round(capacity / size, 2):.15g}"

    def describe(self, amount: float) -> str:
        """Word an amount for people, such as "1.5 GB of RAM"."""
        _, unit, size = _WORDING.get(self.name, ("", self.name, 1))
        number = f"{amount / self.scale / size:,.12g}"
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
        }
        return cls(names, demand, **{**defaults, **fields})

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

    @functools.cached_property
    def allowed(self) -> tuple[model.Bools, model.Ints]:
        """Return rows of the hosts that take new VMs of a zone, and the row of every VM."""
        asked = set(self.vms.zones)
        zones = ["", *sorted(asked.intersection(self.hosts.zones) - {""})]
        row_of = {zone: row for row, zone in enumerate(zones)}
        unknown = len(zones)  # the zones without a host share one empty row
        host_rows = np.array([row_of.get(zone, 0) for zone in self.hosts.zones], dtype=np.int64)
        rows = np.arange(unknown + bool(asked - row_of.keys()))[:, None]
        allowed = ((rows == host_rows) | (rows == 0)) & self.hosts.enabled
        return allowed, np.fromiter(
            map(row_of.get, self.vms.zones, itertools.repeat(unknown)), np.int64
        )

    @functools.cached_property
    def devices(self) -> scarce.Devices:
        names = [resource.name for resource in self.resources]
        return scarce.Devices(names, self.hosts.capacity, self.vms.demand)

    def hard_groups(self, vms: model.Ints, host_of: model.Ints) -> list[model.Group]:
        """Return the rules that bind ``vms``; members are positions in ``vms``.

        The other VMs that have a host are the residents. Soft policies bind nothing.
        """
        members = collections.defaultdict(list)
        group_of = self.vms.group[vms]
        grouped = np.flatnonzero(group_of != model.NO_GROUP)
        for position, group in zip(grouped.tolist(), group_of[grouped].tolist()):
            members[group].append(position)
        resident = (host_of != NOWHERE) & np.isin(self.vms.group, list(members))
        resident[vms] = False
        residents: dict[int, collections.Counter[int]] = collections.defaultdict(
            collections.Counter
        )
        for group, host in zip(self.vms.group[resident].tolist(), host_of[resident].tolist()):
            residents[group][host] += 1
        return [
            model.Group(rule.policy, members[index], rule.max_per_host, dict(residents[index]))
            for index in sorted(members)
            if (rule := self.groups[index]).policy.is_hard
        ]

    def problem(self, vms: model.Ints, host_of: model.Ints) -> model.Problem:
        """Pose the problem of placing ``vms``, while all others stay where ``host_of`` has them."""
        staying = self.assignment(vms, NOWHERE, host_of)
        allowed, allowed_row = self.allowed
        return model.Problem(
            free=np.maximum(self.hosts.capacity - self.load(staying), 0),
            demand=self.vms.demand[vms],
            in_use=self.vm_counts(staying) > 0,
            allowed=allowed,
            allowed_row=allowed_row[vms],
            groups=self.hard_groups(vms, staying),
        )

    @staticmethod
    def assignment(vms: model.Ints, hosts: model.Ints | int, host_of: model.Ints) -> model.Ints:
        """Return a copy of ``host_of`` with ``vms`` on ``hosts``, such as a plan's ``host_of``."""
        changed = host_of.copy()
        changed[vms] = hosts
        return changed


def default_names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}-{index}" for index in range(count)]
