"""Plan and follow a request whose instances choose in order of arrival.

``arrival_order`` chooses the hosts, and explains why these requests are treated differently.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import arrival_order, batch, server_groups
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.request import PlanProgress
from vbp_scheduler.ranking.view import View
from vbp_scheduler.solvers import packing, rows

# Requests may share an alternate host if it has room for all of them, or for this many. A higher
# number makes collisions there rarer, and sends more failed builds to empty hosts.
_SHAREABLE_ROOM = 4

# The reasons that the plugin logs.
_FOR_HARDWARE = "in order of arrival, by NUMA cells and PCI pools"
_FOR_LIMITS = "in order of arrival, to keep the limits together with other instances"


class ArrivalRequest:
    """Has the same methods as ``request.Request``, and is driven in the same way."""

    def __init__(
        self,
        view: View,
        queue: arrival_order.ArrivalQueue,
        candidates: model.Ints,
        rank: Callable[[Batch], Ranking | None],
    ) -> None:
        self._view, self._queue, self._rank = view, queue, rank
        self.progress = PlanProgress(len(view.hosts.keys))
        self.batch_size = sum(instance.host is None for instance in queue.instances)
        # Where a collision would fail a build, nothing may depend on a worker's prices.
        others = (each for at, each in enumerate(queue.instances) if at not in queue.own)
        has_peers = view.spec.group and any(o.spec.group == view.spec.group for o in others)
        must_agree = queue.hardware or has_peers
        self._opening_loss = None if must_agree else self._loss_of_empty_hosts()
        self._plan(candidates)

    @property
    def remaining(self) -> int:
        return len(self._queue.own) - int(self.progress.claims.sum())

    def replan_if_needed(self, candidates: model.Ints) -> None:
        if self.progress.is_off_plan and self.remaining > 0:
            self._plan(candidates)

    def order(self, candidates: model.Ints) -> model.Ints:
        """Return positions in ``candidates``, the best host for the next instance first."""
        is_unplanned = self.progress.planned[candidates] == 0
        keys_by_rising_priority = (
            self._position[candidates],
            # A host that has got all its instances may be at a limit.
            is_unplanned & (self.progress.claims[candidates] > 0) & bool(self._view.limits),
            np.where(is_unplanned, 0, self.group_tiers(candidates)),
            self.progress.ruled_out[candidates],
            is_unplanned,
        )
        return np.lexsort(keys_by_rising_priority)

    def best(self, candidates: model.Ints) -> int:
        return int(candidates[self.order(candidates)[0]])

    def has_room(self, hosts: model.Ints) -> model.Bools:
        """Return which hosts are known to have room: the planned ones and the alternates."""
        return self._is_alternate[hosts] | (self.progress.planned[hosts] > 0)

    def group_tiers(self, hosts: model.Ints) -> model.Ints:
        group = self._view.spec.group
        if group is None:
            return np.zeros(len(hosts), dtype=np.int64)
        return server_groups.tiers(group, self._view.members[group] + self.progress.claims)[hosts]

    def limit_tiers(self, hosts: model.Ints) -> model.Ints:
        """Return 0 for the planned hosts, which alone are known to suit the limits best."""
        return (self.progress.planned[hosts] == 0).astype(np.int64)

    def _plan(self, candidates: model.Ints) -> None:
        view, progress = self._view, self.progress
        usable = np.zeros(len(view.hosts.keys), dtype=bool)
        usable[candidates] = True
        usable &= ~progress.ruled_out
        replay = arrival_order.ArrivalReplay(
            view, self._queue, usable, progress.claims, self._opening_loss
        )
        order, tiers = replay.order(view.spec)
        planned = np.array(replay.planned, dtype=np.int64)
        if self._queue.hardware and len(self._queue.instances) == 1 and view.spec.group is None:
            planned[0] = self._priced_choice(usable, tiers, int(planned[0]))
        chosen = planned[planned != model.UNPLACED].tolist()

        usable[chosen] = False
        alternates = self._alternates(replay, order[usable[order]], tiers)
        order = np.array(list(dict.fromkeys([*chosen, *alternates, *order.tolist()])))
        self._position, self.ahead = np.argsort(order), replay.ahead
        self._is_alternate = np.isin(np.arange(len(order)), alternates)
        opened = sum(not view.hosts.in_use[host] for host in set(chosen))
        reason = _FOR_HARDWARE if self._queue.hardware else _FOR_LIMITS
        self.ranking = Ranking(planned, self._position.astype(float), opened, 0, reason)
        progress.adopt(self.ranking, np.ones(len(planned), dtype=bool))

    def _loss_of_empty_hosts(self) -> model.Floats | None:
        """Return the ranker's loss for one instance on each host, were the host empty."""
        view, hosts = self._view, self._view.hosts
        spec = dataclasses.replace(view.spec, group=None)
        alone = dataclasses.replace(view, queue=[spec], own=[0])
        ranking = self._rank(batch.build(alone, self.progress.claims, spec.eligible)[0])
        if ranking is None:
            return None
        first, kind = rows.distinct(np.column_stack((hosts.capacity, hosts.relative_cost)))
        loss = np.full(len(first), np.inf)
        np.minimum.at(loss, kind[~hosts.in_use], ranking.loss[~hosts.in_use])
        # The last empty host of a kind may just have been opened by a later arrival.
        return np.where(np.isin(kind, kind[~hosts.in_use]), loss[kind], -np.inf)

    def _priced_choice(self, usable: model.Bools, tiers: model.Ints, host: int) -> int:
        """Let the ranker choose which empty host to open for an instance without competitors.

        ``host`` is the choice by order of arrival. It is replaced only if both hosts have room for
        two such instances, so that a request which arrives just now cannot collide with this one.
        """
        view, queue = self._view, self._queue
        if host == model.UNPLACED or view.hosts.in_use[host]:
            return host
        if queue.room(host, (), view.spec, 2) < 2:
            return host
        copies = packing.copies_that_fit(view.hosts.free, view.spec.demand)
        alike = usable & ~view.hosts.in_use & (tiers == tiers[host]) & (copies >= 2)
        if not (view.hosts.capacity[alike] != view.hosts.capacity[host]).any():
            return host
        ranking = self._rank(batch.build(view, self.progress.claims, alike)[0])
        ranked = ranking.order[alike[ranking.order]].tolist() if ranking else []
        return next((other for other in ranked if queue.room(other, (), view.spec, 2) == 2), host)

    def _alternates(
        self, replay: arrival_order.ArrivalReplay, hosts: model.Ints, tiers: model.Ints
    ) -> list[int]:
        """Choose alternate hosts that still have room after the whole queue is placed.

        Hosts with room for several instances come first. The others are taken from the far end of
        the order, which new arrivals reach last, and each request starts at a different one so that
        they do not collide.
        """
        spec, queue = self._view.spec, self._queue
        shareable = min(max(len(queue.instances), 2), _SHAREABLE_ROOM)
        at_most = packing.copies_that_fit(np.maximum(replay.free, 0), spec.demand)
        hosts, alternates = hosts[at_most[hosts] > 0], {}
        for tier in np.unique(tiers[hosts]).tolist():
            alike = hosts[tiers[hosts] == tier]
            roomy = alike[at_most[alike] >= shareable].tolist()
            rotated = np.roll(alike[::-1], -queue.ticket * queue.alternates).tolist()
            for host in itertools.chain(
                (host for host in roomy if replay.room(host, spec, shareable) == shareable),
                (host for host in rotated if replay.room(host, spec, 1)),
            ):
                alternates[host] = True
                if len(alternates) > queue.alternates:  # one more, for a claim that fails
                    return list(alternates)
        return list(alternates)
