"""The last resort: a wave of one host, by a drain that may pass ceilings; or why there is none."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import explain
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import drain as drain_mode
from vbp_scheduler.migration.modes.waves import next_wave, obstacles, placing
from vbp_scheduler.migration.modes.waves.schedule import LeftHost, Wave
from vbp_scheduler.migration.modes.waves.stage import Stage

_DRAIN_SECONDS = 1.0  # of work, for one host


class Alone:
    """``order`` lists the hosts that may take VMs, the preferred ones first."""

    def __init__(self, context: next_wave.Context, stage: Stage, order: model.Ints) -> None:
        self._context, self._stage, self._order = context, stage, order

    def find(self, host: int) -> Wave | LeftHost:
        inventory, headroom = self._stage.inventory, self._context.headroom
        hosts, (spread, waiting) = np.array([host]), self._spread(host)
        is_possible = headroom.leaves_room(hosts) and all(map(self._could_move, waiting.tolist()))
        if len(waiting) and not is_possible:
            return obstacles.for_room(inventory, host, self._reasons(spread, waiting))
        if headroom.allows(hosts):
            both = (self._drained(hosts), spread)
            if not (candidates := [each for each in both if host not in each.assignment()]):
                return obstacles.for_room(inventory, host, self._reasons(spread, waiting))
            for candidate in candidates:
                if wave := self._if_safe(candidate, hosts):
                    return wave
        return obstacles.for_failover(inventory, host, self._context.safety.failures)

    def together(self, started: model.Ints) -> Wave | None:
        """Empty the hosts that are out of service already, if any drain can.

        Those that are empty go on whatever the failover room, for only that gives it back.
        """
        drained = self._drained(started)
        is_emptied = not np.isin(drained.assignment(), started).any()
        if is_emptied and (wave := self._if_safe(drained, started)):
            return wave
        empty = started[self._relaxed.vm_counts[started] == 0]
        return Wave(sorted(empty.tolist()), []) if len(empty) else None

    def _if_safe(self, candidate: Candidate, hosts: model.Ints) -> Wave | None:
        context = self._context
        verdict = context.safety.judge(self._stage, hosts, candidate.assignment(), context.budget)
        wave = Wave(sorted(hosts.tolist()), candidate.moves(), verdict.standby, True)
        return wave if verdict.is_safe else None

    @functools.cached_property
    def _relaxed(self) -> DrainProblem:
        inventory, settings, closed = (
            self._stage.inventory,
            self._context.settings,
            self._stage.started,
        )
        return DrainProblem(inventory, settings, closed, may_evict=True, waive_preferences=True)

    def _blank(self, host: int) -> Candidate:
        candidate = Candidate(self._relaxed)
        candidate.kept = ~self._stage.started
        candidate.kept[host] = False
        return candidate

    def _spread(self, host: int) -> tuple[Candidate, model.Ints]:
        candidate, vms = self._blank(host), self._relaxed.vms_of(host)
        order = np.append(self._order, np.setdiff1d(np.flatnonzero(candidate.kept), self._order))
        return candidate, placing.fill(
            candidate, vms, order, self._context.budget, may_evict=True, spreads=True
        )

    def _could_move(self, vm: int) -> bool:
        """Say whether some host would take a VM, if all VMs that can leave that host did."""
        drain = self._relaxed
        fits = (drain.problem.demand[vm] <= drain.problem.free + drain.load).all(axis=1)
        return bool((fits & self._blank(drain.source[vm]).may_take(vm)).any())

    def _drained(self, drained: model.Ints) -> Candidate:
        inventory = self._stage.inventory
        hosts = dataclasses.replace(
            inventory.hosts, enabled=inventory.hosts.enabled & ~self._stage.started
        )
        return drain_mode.drain_hosts(
            dataclasses.replace(inventory, hosts=hosts),
            dataclasses.replace(self._context.settings, drain=drained.tolist()),
            next_wave.limited(self._context.budget, _DRAIN_SECONDS),
        )

    def _reasons(self, candidate: Candidate, waiting: model.Ints) -> dict[int, str]:
        return explain.staying(
            self._stage.inventory,
            candidate.assignment(),
            [self._relaxed.source[waiting[0]], *np.flatnonzero(self._stage.started)],
            break_soft_groups=self._context.request.break_soft_groups,
        )
