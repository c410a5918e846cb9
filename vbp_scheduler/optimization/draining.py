"""A round: which hosts to drain now, and where their VMs go.

Unlike ``vbp consolidate``, a round will be followed by another. So it takes the hosts that cost the
fewest moves and does not search for the last one, which the next boots would open again. Its work
is counted, not timed: a cloud gives the same moves on any machine.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import keep_failover
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.search import emptying, repair
from vbp_scheduler.optimization import exemptions, reserve
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.settings import DAY_S, Settings
from vbp_scheduler.solvers.budget import Budget

# Steps without progress in finding room for a host's VMs. More free a host more now and then, and
# make a round slower.
_PATIENCE = 20
# After this many hosts whose VMs found no room, the gaps left are small, and boots will fill them
# for nothing. A host with more than this share of the VMs that it could hold is then not worth its
# moves. Higher values of either save a little more, for many more moves.
_MOST_FAILURES, _DEAR = 8, 1.0
# A large host is worth keeping: this many moves, for each VM that it could hold. At 0 a mixed
# fleet ends up on its small hosts; far higher drains small hosts however full they are.
_SIZE_WEIGHT = 0.3


@dataclasses.dataclass(frozen=True, eq=False)
class PastMoves:
    times: model.Floats  # of the moves that count against the daily budget
    last_of_vm: model.Floats  # -inf: never moved

    def allowance(self, now: float, settings: Settings) -> int:
        today = int((self.times > now - DAY_S).sum())
        return max(min(settings.max_moves_per_round, settings.max_moves_per_day - today), 0)


def plan(
    inventory: Inventory,
    parked: model.Bools,
    past: PastMoves,
    history: History,
    now: float,
    settings: Settings,
) -> list[plan_check.Move]:
    """Return moves that fit in any order, host by host. Each source ends up empty."""
    restricted, allowance = (
        _restricted(inventory, now, past, settings),
        past.allowance(now, settings),
    )

    def search(closed: model.Bools) -> Candidate:
        drain = DrainProblem(restricted, allowance, closed=closed)
        return _Search(drain, history, now, settings.min_saving_time).run()

    all_on = reserve.with_hosts_on(inventory, inventory.hosts.enabled | parked)
    guard = keep_failover.Guard(all_on, settings.failures, Budget(math.inf))
    moves = guard.safe_candidate(search).moves()
    plan_check.in_any_order(restricted, moves)
    return moves


def _restricted(inventory: Inventory, now: float, past: PastMoves, settings: Settings) -> Inventory:
    """Mark what must stay. A host that someone has disabled is theirs, and is left alone."""
    vms, usable = (
        inventory.vms,
        inventory.hosts.enabled & ~exemptions.hosts(inventory.hosts, settings),
    )
    is_young = now - vms.created_s < settings.min_vm_age  # not if its age is unknown
    is_resting = now - past.last_of_vm < settings.move_pause
    stays = is_young | is_resting | exemptions.vms(vms, settings) | ~usable[vms.host]
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(inventory.hosts, enabled=usable),
        vms=dataclasses.replace(vms, movable=vms.movable & ~stays),
    )


class _Search:
    def __init__(
        self, drain: DrainProblem, history: History, now: float, min_saving_time: float
    ) -> None:
        self._drain, self._capacity = drain, drain.inventory.hosts.capacity
        self._history, self._now, self._min_saving_time = history, now, min_saving_time
        self._rng = np.random.default_rng(0)
        # How many typical VMs each host can hold.
        per_unit = (drain.unit * drain.problem.demand.any(axis=0))[: self._capacity.shape[1]]
        holds = self._capacity * per_unit
        self._size = np.nan_to_num(np.where(holds > 0, holds, np.inf).min(axis=1), posinf=0)

    def run(self) -> Candidate:
        """Drain hosts. Then see whether a large or cheap empty one can take the place of others."""
        problem, candidate = self._drain.problem, self._drained(Candidate(self._drain))
        worth = self._size / np.maximum(problem.costs, 1)
        idle = problem.allowed.any(axis=0) & ~problem.in_use
        kinds = np.column_stack((self._capacity, problem.costs, problem.allowed.T))
        for host in np.argsort(-worth, kind="stable").tolist():
            worse = candidate.kept & self._drain.can_empty & (worth < worth[host])
            if not idle[host] or problem.costs @ worse <= problem.costs[host]:
                continue
            trial = candidate.copy()
            trial.keep(host)
            trial = self._drained(trial)
            if trial.cost[0] < candidate.cost[0]:
                candidate = trial
            else:  # and neither will its equals
                idle &= (kinds != kinds[host]).any(axis=1)
        return candidate

    def _drained(self, candidate: Candidate) -> Candidate:
        """Empty each host in turn that can be: few VMs first, and small hosts before large."""
        drain, failures = self._drain, 0
        costs = drain.problem.costs
        candidates = drain.can_empty & drain.problem.in_use & candidate.kept & (costs > 0)
        price = (drain.vm_counts + _SIZE_WEIGHT * self._size) / np.maximum(costs, 1)
        order = np.argsort(price, kind="stable")
        for host in order[candidates[order]].tolist():
            is_dear = drain.vm_counts[host] > _DEAR * self._size[host]
            if (is_dear and failures > _MOST_FAILURES) or not emptying.may_suffice(candidate, host):
                continue
            trial = candidate.copy()
            if not (trial.empty(host) and self._lasts(trial.kept)):
                continue
            patience = _PATIENCE if failures <= _MOST_FAILURES else -1
            if repair.repair(trial, self._rng, patience, Budget(math.inf)):
                candidate = trial
            else:
                failures += 1
        return candidate

    def _lasts(self, kept: model.Bools) -> bool:
        return self._history.time_within(kept @ self._capacity, self._now) >= self._min_saving_time
