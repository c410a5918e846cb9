"""The course of a request that needs NUMA cells or PCI devices. ``turns`` has the reasons."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import batch, server_groups, turns
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.progress import Progress
from vbp_scheduler.ranking.view import View
from vbp_scheduler.solvers import packing

# Requests may share an alternate that has room for all of them, or for this many. More makes a
# collision there rarer, and sends more failed builds to empty hosts.
_AMPLE_ROOM = 4


class RequestInTurn:
    """Driven as a ``request.Request`` is."""

    def __init__(
        self,
        view: View,
        queue: turns.Queue,
        candidates: model.Ints,
        rank: Callable[[Batch], Ranking | None],
    ) -> None:
        self._view, self._queue, self._rank = view, queue, rank
        self.progress = Progress(len(view.hosts.keys))
        self.batch_size = sum(turn.host is None for turn in queue.turns)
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
        least_to_most_telling = (
            self._position[candidates],
            np.where(is_unplanned, 0, self.group_tiers(candidates)),
            self.progress.ruled_out[candidates],
            is_unplanned,
        )
        return np.lexsort(least_to_most_telling)

    def has_room(self, hosts: model.Ints) -> model.Bools:
        """Whether the host is known to take one more. Only the first few are looked at."""
        return self._is_alternate[hosts] | (self.progress.planned[hosts] > 0)

    def group_tiers(self, hosts: model.Ints) -> model.Ints:
        group = self._view.spec.group
        if group is None:
            return np.zeros(len(hosts), dtype=np.int64)
        return server_groups.tiers(group, self._view.members[group] + self.progress.claims)[hosts]

    def _plan(self, candidates: model.Ints) -> None:
        view, progress = self._view, self.progress
        usable = np.zeros(len(view.hosts.keys), dtype=bool)
        usable[candidates] = True
        usable &= ~progress.ruled_out
        replay = turns.Replay(view, self._queue, usable, progress.claims)
        order, tiers = replay.order(view.spec)
        planned = np.array(replay.planned, dtype=np.int64)
        if len(self._queue.turns) == 1 and view.spec.group is None:
            planned[0] = self._priced_choice(usable, tiers, int(planned[0]))
        chosen = planned[planned != model.UNPLACED].tolist()

        usable[chosen] = False
        alternates = self._alternates(replay, order[usable[order]], tiers)
        order = np.array(list(dict.fromkeys([*chosen, *alternates, *order.tolist()])))
        self._position, self.ahead = np.argsort(order), replay.ahead
        self._is_alternate = np.isin(np.arange(len(order)), alternates)
        opened = sum(not view.hosts.in_use[host] for host in set(chosen))
        reason = "in turn, by NUMA cells and PCI pools"
        self.ranking = Ranking(planned, self._position.astype(float), opened, 0, reason)
        progress.adopt(self.ranking, np.ones(len(planned), dtype=bool))

    def _priced_choice(self, usable: model.Bools, tiers: model.Ints, host: int) -> int:
        """Let prices say which empty host a lone instance opens, as long as it is no last slot."""
        view, hardware = self._view, self._queue.hardware
        if host == model.UNPLACED or view.hosts.in_use[host]:
            return host
        if hardware.room(host, (), view.spec, 2) < 2:
            return host
        copies = packing.copies_that_fit(view.hosts.free, view.spec.demand)
        alike = usable & ~view.hosts.in_use & (tiers == tiers[host]) & (copies >= 2)
        if not (view.hosts.capacity[alike] != view.hosts.capacity[host]).any():
            return host
        ranking = self._rank(batch.build(view, self.progress.claims, alike)[0])
        offers = ranking.order[alike[ranking.order]].tolist() if ranking else []
        return next((each for each in offers if hardware.room(each, (), view.spec, 2) == 2), host)

    def _alternates(self, replay: turns.Replay, hosts: model.Ints, tiers: model.Ints) -> list[int]:
        """Choose hosts that have room after all turns, and on which requests will not collide.

        Those with ample room come first. The others are taken from the far end of the order, which
        new arrivals reach last, and each request starts at another one.
        """
        spec, queue = self._view.spec, self._queue
        ample = min(max(len(queue.turns), 2), _AMPLE_ROOM)
        at_most = packing.copies_that_fit(np.maximum(replay.free, 0), spec.demand)
        hosts, found = hosts[at_most[hosts] > 0], {}
        for tier in np.unique(tiers[hosts]).tolist():
            alike = hosts[tiers[hosts] == tier]
            roomy = alike[at_most[alike] >= ample].tolist()
            rotated = np.roll(alike[::-1], -queue.ticket * queue.alternates).tolist()
            for host in itertools.chain(
                (host for host in roomy if replay.room(host, spec, ample) == ample),
                (host for host in rotated if replay.room(host, spec, 1)),
            ):
                found[host] = True
                if len(found) > queue.alternates:  # one more, for a claim that fails
                    return list(found)
        return list(found)
