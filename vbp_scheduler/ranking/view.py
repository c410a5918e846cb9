"""What one request knows of the cloud when it starts. Arrays have an entry for each host."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.cloud.inventory import ServerGroup


@dataclasses.dataclass(frozen=True, eq=False)
class HostTable:
    """All known hosts, in an order on which every worker agrees."""

    resources: tuple[str, ...]  # the resource class of each column
    keys: Sequence[str]  # stable from one request to the next
    capacity: model.Ints
    free: model.Ints
    in_use: model.Bools
    cost: model.Floats | None = None  # while in use, in any one unit, from 0 up. None: all alike

    def with_load(self, free: model.Ints, in_use: model.Bools) -> HostTable:
        """Return the same hosts at another moment. What does not depend on load is shared."""
        table = dataclasses.replace(self, free=free, in_use=in_use)
        vars(table).update(relative_cost=self.relative_cost, likeness=self.likeness)
        return table

    def devices(self, flavors: model.Ints) -> scarce.Devices:
        return scarce.Devices(self.resources, self.capacity, flavors, expects_boots=True)

    @functools.cached_property
    def relative_cost(self) -> model.Floats:
        """Each host's cost, with the average host's as 1."""
        if self.cost is None or not self.cost.any():
            return np.ones(len(self.in_use))
        return self.cost / self.cost.mean()

    @functools.cached_property
    def likeness(self) -> object:
        """Equal for tables with the same resources, and about as many hosts about as large."""
        tops = tuple(top.bit_length() for top in self.capacity.max(axis=0, initial=0).tolist())
        return self.resources, len(self.capacity).bit_length(), tops


@dataclasses.dataclass(frozen=True, eq=False)
class InstanceSpec:
    demand: model.Ints
    eligible: model.Bools  # by zone, traits and aggregates, whatever the load
    group: ServerGroup | None = None

    def is_like(self, other: InstanceSpec) -> bool:
        return self.group == other.group and bool(
            (self.demand == other.demand).all() and (self.eligible == other.eligible).all()
        )


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    hosts: HostTable
    queue: Sequence[InstanceSpec]  # every instance that has yet to claim, oldest first
    own: Sequence[int]  # this request's places in the queue, in the order in which it claims
    members: Mapping[ServerGroup, model.Ints]  # built or claimed, of the queue's groups
    opted_out: model.Bools  # the operator wants no packing there
    penalty: model.Floats  # what Nova holds against a host, which packing must not overrule
    is_typical: bool = False  # what Nova's filters refuse to this request, they refuse to any
    preference: model.Floats | None = None  # from Nova's weighers that come first: higher wins
    headroom: model.Ints | None = None  # of the free room, what affinity groups may need to grow
    barred: model.Bools | None = None  # by a hint, for instances that Nova's filters cannot see yet
    unseen_rivals: int = 0  # instances that it must stay away from, and that have no host yet

    @functools.cached_property
    def spec(self) -> InstanceSpec:
        return self.queue[self.own[0]]
