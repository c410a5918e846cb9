"""What one request knows of the cloud when it starts. Arrays have an entry for each host."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.inventory import ServerGroup


@dataclasses.dataclass(frozen=True, eq=False)
class HostTable:
    """All known hosts, a row for each, in an order on which every worker agrees."""

    resources: tuple[str, ...]  # the resource class of each column
    keys: Sequence[str]  # each host's identity, which is the same from one request to the next
    capacity: model.Ints
    free: model.Ints
    in_use: model.Bools
    # What each host costs while it is in use, in any unit, or None if all cost the same.
    cost: model.Floats | None = None
    ample: frozenset[str] = frozenset()  # the classes that have no column, since none can run out

    def with_load(self, free: model.Ints, in_use: model.Bools) -> HostTable:
        """Return the same hosts with another load, without computing cached values again."""
        table = dataclasses.replace(self, free=free, in_use=in_use)
        vars(table).update(relative_cost=self.relative_cost, cache_key=self.cache_key)
        return table

    def devices(self, flavors: model.Ints) -> scarce.Devices:
        """Return the hosts' scarce devices. ``flavors`` has a row for each known demand."""
        return scarce.Devices(self.resources, self.capacity, flavors, expects_boots=True)

    @functools.cached_property
    def relative_cost(self) -> model.Floats:
        """Each host's cost, with the average host's as 1."""
        if self.cost is None or not self.cost.any():
            return np.ones(len(self.in_use))
        return self.cost / self.cost.mean()

    @functools.cached_property
    def cache_key(self) -> object:
        """A key under which prices are cached.

        It is equal for tables with the same resources whose number of hosts and largest capacities
        lie between the same powers of two.
        """
        tops = tuple(top.bit_length() for top in self.capacity.max(axis=0, initial=0).tolist())
        return self.resources, len(self.capacity).bit_length(), tops


@dataclasses.dataclass(frozen=True, eq=False)
class InstanceSpec:
    """What one instance needs. Specs are hashed by identity, so equal instances share an object."""

    demand: model.Ints
    # The hosts that its zone, traits and aggregates allow, whatever their load.
    eligible: model.Bools
    group: ServerGroup | None = None
    project: str = ""
    request_size: int = 1  # the number of instances in its request

    def is_like(self, other: InstanceSpec) -> bool:
        return self.group == other.group and bool(
            (self.demand == other.demand).all() and (self.eligible == other.eligible).all()
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Domains:
    """The failure domains, by number. A host whose domain is not known has one to itself."""

    of_host: model.Ints
    is_known: model.Bools  # for each host
    members: Mapping[ServerGroup, model.Ints]  # of each anti-affinity group, in each domain


class Claim(NamedTuple):
    """An instance of another request that was pending a moment ago, and has claimed a host."""

    spec: InstanceSpec
    host: int
    position: int  # how many instances of the view's queue arrived before it


@dataclasses.dataclass(frozen=True, eq=False)
class Limits:
    """What the operator's limits need to know. The module ``limits`` applies them."""

    fill: model.Ints | None = None  # what bookings should take of each host at most
    overload: model.Floats | None = None  # the load of the hosts above max_load; 0 for the others
    max_project_share: float | None = None
    # For each project, its servers on each host. A last entry counts those on unknown hosts.
    project_servers: Mapping[str, model.Ints] = dataclasses.field(default_factory=dict)
    domains: Domains | None = None
    claims: Sequence[Claim] = ()  # oldest first; the counts above include them

    def __bool__(self) -> bool:
        has_counts = self.project_servers or (self.domains and self.domains.members)
        return bool(has_counts) or self.fill is not None or self.overload is not None


def overload(load: model.Floats, max_load: float) -> model.Floats | None:
    """Return ``Limits.overload`` for these loads, which are nan where unknown."""
    is_hot = load > max_load
    return np.where(is_hot, load, 0) if is_hot.any() else None


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    """The hosts, the pending instances and the preferences, as one request sees them."""

    hosts: HostTable
    queue: Sequence[InstanceSpec]  # every instance that has yet to claim, oldest first
    own: Sequence[int]  # the positions of this request's instances, in the order of claiming
    # For each group in the queue, its members on each host, built or only claimed.
    members: Mapping[ServerGroup, model.Ints]
    opted_out: model.Bools  # hosts that the operator has taken out of packing
    penalty: model.Floats  # for failed builds; packing never overrules it
    # Whether it is neither a move nor has hints, so that Nova's filters treat it like any boot.
    is_plain_boot: bool = False
    # The summed weight from the weighers that come before packing; the highest is best.
    preference: model.Floats | None = None
    # The part of the free room that affinity groups may need for resizes.
    headroom: model.Ints | None = None
    # Hosts that the different_host hint rules out, also for instances that Nova's filters cannot
    # see yet.
    excluded: model.Bools | None = None
    unplaced_to_avoid: int = 0  # instances named by that hint that have no host yet
    limits: Limits = Limits()
    alternates: int = 0  # how many alternate hosts Nova asks for

    @functools.cached_property
    def packed_hosts(self) -> HostTable:
        """The hosts as packing sees them: no larger than ``max_fill`` allows."""
        hosts, fill = self.hosts, self.limits.fill
        if fill is None:
            return hosts
        free = np.maximum(hosts.free - hosts.capacity + fill, 0)
        return dataclasses.replace(hosts, capacity=fill, free=free)

    @functools.cached_property
    def spec(self) -> InstanceSpec:
        """The spec of this request's own instances."""
        return self.queue[self.own[0]]
