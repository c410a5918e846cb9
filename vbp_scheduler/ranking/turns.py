"""Instances that need NUMA cells or PCI devices choose their hosts in turn.

Placement does not arbitrate those: two requests can claim the same last slot, and one then fails
on the compute. So each worker replays the choices of all earlier arrivals before it makes its own.
That works only if a choice comes out the same wherever and whenever it is computed. Therefore the
rule uses no prices, in which workers differ, and orders hosts as if later arrivals had not claimed.

The rule: the host in use with the fewest free devices, pinned CPUs or huge pages on which the
instance really fits, or else the smallest empty one. That keeps whole hosts for large flavors.
"""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import preferences, server_groups
from vbp_scheduler.ranking.view import InstanceSpec, View
from vbp_scheduler.solvers import packing


class Hardware(Protocol):
    def room(self, host: int, first: Sequence[InstanceSpec], spec: InstanceSpec, most: int) -> int:
        """Count up to ``most`` instances that fit beside all that has claimed, and ``first``."""


@dataclasses.dataclass(frozen=True, eq=False)
class Turn:
    spec: InstanceSpec
    host: int | None = None  # where it has claimed
    request_size: int = 1
    source: int | None = None  # a host that it must leave
    is_named: bool = False  # by this request's different_host hint


@dataclasses.dataclass(frozen=True, eq=False)
class Queue:
    turns: Sequence[Turn]  # oldest first
    own: Sequence[int]  # this request's places among them
    hardware: Hardware
    in_placement: model.Bools  # by column; for the others, only ``hardware`` knows what fits
    is_hardware: model.Bools  # by column: pinned CPUs, huge pages and devices
    ticket: int  # differs between requests, and is consecutive for consecutive ones
    alternates: int


class Replay:
    """All turns, taken in order. ``claims`` are this request's so far, for each host."""

    def __init__(self, view: View, queue: Queue, usable: model.Bools, claims: model.Ints) -> None:
        self._view, self._queue, self._usable = view, queue, usable
        hosts = view.hosts
        self.free = hosts.free.copy()
        self.members = {group: counts.copy() for group, counts in view.members.items()}
        self._added: dict[int, list[InstanceSpec]] = collections.defaultdict(list)
        self._barred = np.zeros(len(usable), bool) if view.barred is None else view.barred.copy()
        # The hosts as the turn that is being taken sees them: without later arrivals' claims.
        self._seen, self._in_use = hosts.free.copy(), hosts.in_use.copy()

        turns, own = list(queue.turns), set(queue.own)
        for place, claimed in zip(queue.own, np.repeat(np.arange(len(claims)), claims).tolist()):
            turns[place] = dataclasses.replace(turns[place], host=claimed)
            self._add(claimed, view.spec)
            self._seen[claimed] -= view.spec.demand
        self._undo([turn for turn in turns if turn.host is not None])

        self.planned: list[int] = []  # for this request's instances that have yet to claim
        self.ahead = np.zeros(len(usable), dtype=np.int64)  # earlier ones that have yet to claim
        for place, turn in enumerate(turns):
            host = turn.host
            if host is None:
                host = self._choose(turn, place in own)
                if place in own:
                    self.planned.append(model.UNPLACED if host is None else host)
                if host is None:
                    continue
                self._add(host, turn.spec)
                self.ahead[host] += place < queue.own[0]
            self._seen[host] -= turn.spec.demand
            self._in_use[host] = True
            self._barred[host] |= turn.is_named

    def room(self, host: int, spec: InstanceSpec, most: int) -> int:
        """Count up to ``most`` instances that the host takes after the turns so far."""
        asked = self._queue.in_placement & (spec.demand > 0)
        most = int((self.free[host, asked] // spec.demand[asked]).min(initial=most))
        return self._queue.hardware.room(host, self._added[host], spec, most) if most > 0 else 0

    def order(self, spec: InstanceSpec, is_own: bool = True) -> tuple[model.Ints, model.Ints]:
        """Return all hosts, the best first, and the tier of each host."""
        view, demand, seen = self._view, spec.demand, self._seen
        tiers = preferences.ranks(
            (self.free < demand).any(axis=1),
            self._barred & is_own,
            view.penalty,
            self._group_tiers(spec),
            view.opted_out,
            preferences.tiers(view, seen, demand),
        )
        asked = (demand > 0) & self._queue.is_hardware
        asked = asked if asked.any() else demand > 0
        share = seen[:, asked] / np.maximum(view.hosts.capacity[:, asked].max(axis=0), 1)
        keys = [share.sum(axis=1), ~self._in_use, tiers]
        if view.hosts.cost is not None:
            copies = np.maximum(packing.copies_that_fit(view.hosts.capacity, demand), 1)
            keys.insert(1, np.where(self._in_use, 0, view.hosts.cost / copies))
        return np.lexsort(keys), tiers

    def _undo(self, claimed: list[Turn]) -> None:
        capacity, counted = self._view.hosts.capacity, self._queue.in_placement
        for turn in claimed:
            self._seen[turn.host] += turn.spec.demand
        rows = [turn.host for turn in claimed if turn.host is not None]
        self._in_use[rows] = (self._seen[rows] < capacity[rows])[:, counted].any(axis=1)

    def _add(self, host: int, spec: InstanceSpec) -> None:
        self.free[host] -= spec.demand
        self._added[host].append(spec)
        if spec.group:
            self.members[spec.group][host] += 1

    def _group_tiers(self, spec: InstanceSpec) -> model.Ints:
        if spec.group is None:
            return np.zeros(len(self.free), dtype=np.int64)
        return server_groups.tiers(spec.group, self.members[spec.group])

    def _choose(self, turn: Turn, is_own: bool) -> int | None:
        spec = turn.spec
        order, tiers = self.order(spec, is_own)
        hosts = self._takers(turn, is_own, order)
        first = next(hosts, None)
        if first is None or not server_groups.starts_affinity(spec.group, self.members):
            return first
        # The other members must follow, so the first one goes where most of them fit.
        is_alone = turn.request_size == 1
        wanted = server_groups.EXPECTED_MEMBERS if is_alone else turn.request_size
        best, most = first, self.room(first, spec, wanted)
        at_most = packing.copies_that_fit(np.maximum(self.free, 0), spec.demand)
        while most < wanted:
            roomier = (at_most > most) & ((tiers == tiers[first]) | (not is_alone))
            order = order[roomier[order]]
            if (host := next(self._takers(turn, is_own, order), None)) is None:
                break
            at_most[host] = self.room(host, spec, wanted)
            if at_most[host] > most:
                best, most = host, int(at_most[host])
        return best

    def _takers(self, turn: Turn, is_own: bool, order: model.Ints) -> Iterator[int]:
        spec, counted = turn.spec, self._queue.in_placement
        may = self._usable if is_own else spec.eligible
        may = may & (self.free >= spec.demand)[:, counted].all(axis=1)
        if spec.group and spec.group.policy.is_hard:
            may &= self._group_tiers(spec) == 0
        for host in order[may[order]].tolist():
            if host != turn.source and self.room(host, spec, 1) and not self._is_refused(host):
                yield host

    def _is_refused(self, host: int) -> bool:
        """Whether Nova's filters refused the host to this request for a reason that all share."""
        view, own = self._view, self._view.spec
        if self._usable[host] or not (view.is_typical and own.eligible[host]):
            return False
        has_room = (view.hosts.free[host] >= own.demand).all()
        return bool(has_room and self._queue.hardware.room(host, (), own, 1))
