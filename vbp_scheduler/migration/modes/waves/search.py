"""Try several paces, and keep the best plan: first for the hosts done, then waves, then moves."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.modes.waves.next_wave import Context, Method
from vbp_scheduler.migration.modes.waves.rollout import Pace, Roller, Rollout
from vbp_scheduler.migration.modes.waves.schedule import Obstacle, Wave
from vbp_scheduler.migration.modes.waves.stage import Stage

# All attempts together get this much work, unless the time limit allows less.
_SECONDS, _SECONDS_PER_VM = 6.0, 8e-4
_SHARE_FOR_WAVES = 0.8  # of that work; the rest is kept for lowering the moves
# The sizes tried for the first wave, between the smallest that could do (0) and an even share (1).
_FIRST_WAVES = (0.5, 0.2, 0.8, 0.0, 0.35, 0.65)
_REPACKED_SHARES = (0.05, 0.12, 0.22, 0.35, 0.55, 0.9)  # of the empty hosts
_FEW_IDLE = 0.05  # a cloud with no more than this share of empty hosts is taken to be spread
_LITTLE_ROOM = 0.7  # a wave's share of the hosts that could be down


class Search:
    def __init__(self, context: Context, start: Stage) -> None:
        self._context, self._start, self._roller = context, start, Roller(context, start)
        vms = len(start.inventory.vms.names)
        self._most_work = min(_SECONDS + _SECONDS_PER_VM * vms, context.budget.planned)
        self._hosts = np.flatnonzero(start.to_do)
        self._tried: list[Pace] = []
        self._longest = 0.0  # the most work that one attempt has taken

    @functools.cached_property
    def _method(self) -> Method:
        """Leave a cloud spread that is spread now, if the waves need little of its room."""
        inventory, hosts = self._start.inventory, self._hosts
        is_idle = (inventory.vm_counts(inventory.vms.host) == 0) & inventory.hosts.enabled
        if not len(hosts) or is_idle.mean() > _FEW_IDLE or (~self._context.safety.awake).any():
            return Method()
        size = math.ceil(len(hosts) / max(self.lower_bound(hosts), 1))
        everyone = np.append(hosts, np.flatnonzero(~self._start.to_do))
        at_most = len(self._context.headroom.pick(everyone, len(everyone)))
        return Method(spreads=size <= _LITTLE_ROOM * at_most)

    def lower_bound(self, hosts: model.Ints) -> int:
        request, rack_of = self._context.request, self._roller.rack_of
        most = max(request.max_down or len(hosts), len(request.started), 1)
        racks = [hosts]
        if rack_of is not None and not len(request.started):
            racks = [hosts[rack_of[hosts] == rack] for rack in np.unique(rack_of[hosts])]
        fewest_waves = self._context.headroom.fewest_waves
        by_rack = sum(max(math.ceil(len(rack) / most), fewest_waves(rack)) for rack in racks)
        return max(by_rack, fewest_waves(hosts))

    def best(self, begun: Sequence[Wave] = (), earlier_waves: int = 0) -> Rollout:
        """``begun`` are the first of an earlier plan's ``earlier_waves`` that are still to do."""
        self._best = self._run(self._even(max(self.lower_bound(self._hosts), earlier_waves)), begun)
        if begun and self._best.waves[len(begun) :]:
            self._try(self._even(self.lower_bound(self._hosts)), 1.0)
        self._do_more_hosts()
        self._save_waves()
        self._save_moves()
        return self._best

    def _do_more_hosts(self) -> None:
        """Let the hosts that were left go first, while the others still have their room."""
        left = [each.host for each in self._best.left if each.obstacle is not Obstacle.TIME]
        for method in (Method(), Method(spreads=True)) if left else ():
            if self._best.left:
                self._try(dataclasses.replace(self._best.pace, urgent=left, method=method), 1.0)

    def _save_waves(self) -> None:
        bound = self.lower_bound(self._hosts_done())
        while len(self._best.waves) > bound:
            waves = len(self._best.waves)
            even = self._even(waves - 1)
            for pace in (*self._repacking(even), *self._variants(even)):
                if len(self._best.waves) == waves:
                    self._try(pace, _SHARE_FOR_WAVES)
            if len(self._best.waves) >= waves:
                return

    def _save_moves(self) -> None:
        """A smaller first wave moves fewer VMs twice, until the next outgrows the hosts done."""
        inventory, waves, count = self._start.inventory, len(self._best.waves), self._count
        fewest = int(np.isin(inventory.vms.host, self._hosts_done()).sum())
        if not waves:
            return
        even = dataclasses.replace(self._even(waves), urgent=self._best.pace.urgent)
        order = self._roller.order(self._start, even)
        most = len(self._context.headroom.pick(order, self._context.request.max_down or count))
        # The volume cannot be packed without waste, so the later waves are taken a little smaller.
        size = max(most - len(inventory.hosts.names) // 80, even.size)
        smallest, share = max(count - (waves - 1) * size, 1), count // waves
        paces = [dataclasses.replace(even, method=self._best.pace.method)]
        if self._roller.rack_of is None:
            firsts = [round(smallest + part * (share - smallest)) for part in _FIRST_WAVES]
            paces += [dataclasses.replace(even, size=size, first=first) for first in firsts]
        for pace in paces:
            if self._best.rank[-1] > fewest:
                self._try(pace, 1.0)
        for pace in self._variants(self._best.pace):
            if self._best.rank[-1] > fewest:
                self._try(pace, 1.0)

    def _repacking(self, pace: Pace) -> Iterator[Pace]:
        """Give a packed cloud a first wave that is larger than its empty hosts.

        If rearranging cannot, the hosts with the most unused room for each of their VMs go before
        some empty ones, which those VMs then fill better.
        """
        inventory, hosts = self._start.inventory, self._hosts_done()
        load, capacity = inventory.load(inventory.vms.host), inventory.hosts.capacity
        vm_counts = inventory.vm_counts(inventory.vms.host)
        is_empty = vm_counts[hosts] == 0
        if not 0 < is_empty.sum() < pace.size:
            return
        yield pace
        pace = dataclasses.replace(pace, first=pace.size)
        scarcest = (load.sum(axis=0) / np.maximum(capacity.sum(axis=0), 1)).argmax()
        in_use = hosts[~is_empty]
        waste = (capacity - load)[in_use, scarcest] / vm_counts[in_use]
        worst = in_use[np.argsort(-waste, kind="stable")]
        yield dataclasses.replace(pace, method=Method(rearranges=True))
        for share in _REPACKED_SHARES:
            count = pace.first - is_empty.sum() + math.ceil(share * is_empty.sum())
            yield dataclasses.replace(pace, urgent=worst[:count].tolist())

    def _variants(self, pace: Pace) -> Iterator[Pace]:
        replace = dataclasses.replace
        yield pace
        yield replace(pace, by_count=False)
        yield replace(pace, method=Method(spreads=not pace.method.spreads))
        yield replace(pace, urgent=[*pace.urgent, *self._best.waves[-1].hosts])
        yield replace(pace, mixes=False)
        yield replace(pace, method=replace(pace.method, may_evict=False))
        yield replace(pace, first=self._count, size=0)

    @property
    def _count(self) -> int:
        """How many hosts a pace must do."""
        return len(self._hosts_done()) if self._tried else len(self._hosts)

    def _hosts_done(self) -> model.Ints:
        return np.setdiff1d(self._hosts, [each.host for each in self._best.left])

    def _even(self, waves: int) -> Pace:
        waves = max(waves, 1)
        return Pace(
            waves, math.ceil(self._count / waves), first=self._count // waves, method=self._method
        )

    def _run(self, pace: Pace, begun: Sequence[Wave] = (), rival: Rollout | None = None) -> Rollout:
        budget = self._context.budget
        before = budget.work
        rollout = self._roller.run(pace, begun, rival)
        self._longest = max(self._longest, budget.work - before)
        self._tried.append(pace)
        return rollout

    def _try(self, pace: Pace, share: float) -> None:
        budget = self._context.budget
        has_time = budget.work + self._longest <= self._most_work * share
        if has_time and pace not in self._tried and not budget.expired:
            other = self._run(pace, (), self._best)
            self._best = min(self._best, other, key=lambda rollout: rollout.rank)
