"""Choose hosts in order of arrival for instances that need NUMA cells or PCI devices.

Placement does not track those, so two requests can be sent to the same last device, and one then
fails on the compute. To prevent that, each worker replays the choices of all earlier arrivals
before it makes its own. This works only if a choice is the same wherever and whenever it is
computed. So the rule uses no prices, in which workers differ, and it orders hosts as if later
arrivals had not claimed yet.

The rule is to take the host in use with the fewest free devices, pinned CPUs or huge pages on which
the instance really fits, or else the smallest empty host. That keeps whole hosts for large flavors.

Instances that could pass one of the operator's limits together choose in the same way. They take
empty hosts by price, since workers that differ in it open different ones. Members of one group that
are pending together do not, because their racks would tie the choices to each other.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import limits, preferences, server_groups
from vbp_scheduler.ranking.view import InstanceSpec, View
from vbp_scheduler.solvers import packing


class HardwareFit(Protocol):
    """Knows what fits on the hosts' NUMA cells and PCI pools. The plugin asks Nova's code."""

    def room(self, host: int, first: Sequence[InstanceSpec], spec: InstanceSpec, most: int) -> int:
        """Count the instances of ``spec`` that fit on a host, up to ``most``.

        They must fit beside everything that has claimed there, and beside the instances in
        ``first``.
        """


@dataclasses.dataclass(frozen=True, eq=False)
class QueuedInstance:
    """An instance that chooses in order of arrival, and is being scheduled or built."""

    spec: InstanceSpec
    host: int | None = None  # where it has claimed, or None if it has yet to choose
    request_size: int = 1
    source: int | None = None  # the host that it is being moved away from
    must_be_avoided: bool = False  # this request's different_host hint names it


@dataclasses.dataclass(frozen=True, eq=False)
class ArrivalQueue:
    """All such instances from all workers, this request's included."""

    instances: Sequence[QueuedInstance]  # oldest first
    own: Sequence[int]  # the positions of this request's instances
    hardware: HardwareFit | None  # None if the instances need no NUMA cells or PCI devices
    in_placement: model.Bools  # for each resource; the others are known only to ``hardware``
    is_hardware: model.Bools  # for each resource: true for pinned CPUs, huge pages and devices
    ticket: int  # a number that rises by one with each request
    alternates: int  # how many alternate hosts Nova asks for

    def room(self, host: int, first: Sequence[InstanceSpec], spec: InstanceSpec, most: int) -> int:
        """See ``HardwareFit.room``."""
        return self.hardware.room(host, first, spec, most) if self.hardware else most


class ArrivalReplay:
    """Places the whole queue, oldest first. ``planned`` then has this request's hosts.

    ``usable`` flags the hosts that Nova's filters left to this request, and ``claims`` counts the
    instances that it has already claimed on each host. ``opening_loss`` orders the empty hosts.
    """

    def __init__(
        self,
        view: View,
        queue: ArrivalQueue,
        usable: model.Bools,
        claims: model.Ints,
        opening_loss: model.Floats | None = None,
    ) -> None:
        self._view, self._queue, self._usable = view, queue, usable
        self._opening_loss = opening_loss
        self._tally = limits.Tally(view, view.limits) if view.limits else None
        hosts = view.hosts
        self.free = hosts.free.copy()
        self.members = {group: counts.copy() for group, counts in view.members.items()}
        self._added: dict[int, list[InstanceSpec]] = collections.defaultdict(list)
        self._barred = (
            np.zeros(len(usable), bool) if view.excluded is None else view.excluded.copy()
        )
        # The hosts as the instance being placed saw them, before later arrivals had claimed.
        self._free_at_arrival, self._in_use = hosts.free.copy(), hosts.in_use.copy()

        instances, own = list(queue.instances), set(queue.own)
        for instance in instances:
            if self._tally and instance.host is not None:
                self._tally.postpone(instance.spec, instance.host)
        for position, claimed in zip(queue.own, np.repeat(np.arange(len(claims)), claims).tolist()):
            instances[position] = dataclasses.replace(instances[position], host=claimed)
            self._add(claimed, view.spec)
            self._free_at_arrival[claimed] -= view.spec.demand
        self._remove_claims([instance for instance in instances if instance.host is not None])

        self.planned: list[int] = []  # for this request's instances that have yet to claim
        # For each host, the earlier arrivals that are about to claim there.
        self.ahead = np.zeros(len(usable), dtype=np.int64)
        for position, instance in enumerate(instances):
            host = instance.host
            if host is None:
                host = self._choose(instance, position in own)
                if position in own:
                    self.planned.append(model.UNPLACED if host is None else host)
                if host is None:
                    continue
                self._add(host, instance.spec)
                self.ahead[host] += position < queue.own[0]
            if self._tally:
                self._tally.add(instance.spec, host, queue.instances[position].host is not None)
            self._free_at_arrival[host] -= instance.spec.demand
            self._in_use[host] = True
            self._barred[host] |= instance.must_be_avoided

    def room(self, host: int, spec: InstanceSpec, most: int) -> int:
        """Count the instances of ``spec`` that still fit on a host, up to ``most``."""
        asked = self._queue.in_placement & (spec.demand > 0)
        most = int((self.free[host, asked] // spec.demand[asked]).min(initial=most))
        return self._queue.room(host, self._added[host], spec, most) if most > 0 else 0

    def order(self, spec: InstanceSpec, is_own: bool = True) -> tuple[model.Ints, model.Ints]:
        """Return all hosts, the best first, and the tier of each host."""
        view, demand, free = self._view, spec.demand, self._free_at_arrival
        tiers = preferences.ranks(
            (self.free < demand).any(axis=1),
            self._barred & is_own,
            view.penalty,
            self._group_tiers(spec),
            *([self._tally.tiers(spec, free)] if self._tally else []),
            view.opted_out,
            preferences.tiers(view, free, demand),
        )
        asked = (demand > 0) & self._queue.is_hardware
        asked = asked if asked.any() else demand > 0
        if view.limits.fill is not None:
            free = free - view.hosts.capacity + view.limits.fill
        share = free[:, asked] / np.maximum(view.hosts.capacity[:, asked].max(axis=0), 1)
        keys = [share.sum(axis=1), ~self._in_use, tiers]
        if self._opening_loss is not None:
            keys.insert(1, np.where(self._in_use, 0, self._opening_loss))
        elif view.hosts.cost is not None:
            copies = np.maximum(packing.copies_that_fit(view.hosts.capacity, demand), 1)
            keys.insert(1, np.where(self._in_use, 0, view.hosts.cost / copies))
        return np.lexsort(keys), tiers

    def _remove_claims(self, claimed: list[QueuedInstance]) -> None:
        """Take the claims out of the hosts' state, so that they can be replayed in order."""
        capacity, in_placement = self._view.hosts.capacity, self._queue.in_placement
        for instance in claimed:
            self._free_at_arrival[instance.host] += instance.spec.demand
        rows = [instance.host for instance in claimed if instance.host is not None]
        self._in_use[rows] = (self._free_at_arrival[rows] < capacity[rows])[:, in_placement].any(
            axis=1
        )

    def _add(self, host: int, spec: InstanceSpec) -> None:
        self.free[host] -= spec.demand
        self._added[host].append(spec)
        if spec.group:
            self.members[spec.group][host] += 1

    def _group_tiers(self, spec: InstanceSpec) -> model.Ints:
        if spec.group is None:
            return np.zeros(len(self.free), dtype=np.int64)
        return server_groups.tiers(spec.group, self.members[spec.group])

    def _choose(self, instance: QueuedInstance, is_own: bool) -> int | None:
        """Return the host that the rule gives an instance, or None if it fits nowhere."""
        spec = instance.spec
        order, tiers = self.order(spec, is_own)
        hosts = self._feasible_hosts(instance, is_own, order)
        first = next(hosts, None)
        if first is None or not server_groups.starts_affinity_group(spec.group, self.members):
            return first
        # The other members must follow, so the first one goes where most of them fit.
        is_alone = instance.request_size == 1
        wanted = server_groups.EXPECTED_MEMBERS if is_alone else instance.request_size
        best, most = first, self.room(first, spec, wanted)
        at_most = packing.copies_that_fit(np.maximum(self.free, 0), spec.demand)
        while most < wanted:
            roomier = (at_most > most) & ((tiers == tiers[first]) | (not is_alone))
            order = order[roomier[order]]
            if (host := next(self._feasible_hosts(instance, is_own, order), None)) is None:
                break
            at_most[host] = self.room(host, spec, wanted)
            if at_most[host] > most:
                best, most = host, int(at_most[host])
        return best

    def _feasible_hosts(
        self, instance: QueuedInstance, is_own: bool, order: model.Ints
    ) -> Iterator[int]:
        """Yield the hosts of ``order`` that can take the instance."""
        spec, in_placement = instance.spec, self._queue.in_placement
        allowed = self._usable if is_own else spec.eligible
        allowed = allowed & (self.free >= spec.demand)[:, in_placement].all(axis=1)
        if spec.group and spec.group.policy.is_hard:
            allowed &= self._group_tiers(spec) == 0
        for host in order[allowed[order]].tolist():
            is_open = host != instance.source and self.room(host, spec, 1)
            if is_open and not self._is_refused(host, spec):
                yield host

    def _is_refused(self, host: int, spec: InstanceSpec) -> bool:
        """Return whether Nova's filters refused a host for a reason that holds for ``spec`` too.

        That is assumed if the host suits this plain boot and has room for it. It is probably down.
        Under limits it is also assumed of any request for an instance of the same group, or none.
        """
        view, own = self._view, self._view.spec
        is_alike = view.is_plain_boot or (self._tally and spec.group == own.group)
        if self._usable[host] or not (is_alike and own.eligible[host]):
            return False
        has_room = (view.hosts.free[host] >= own.demand).all()
        return bool(has_room and self._queue.room(host, (), own, 1))
