"""A local search on the set of emptied hosts: empty one more, or a cheaper one in place of one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import Candidate, Cost
from vbp_scheduler.migration.search import emptying
from vbp_scheduler.migration.search.goal import Goal
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 100
_TYPICAL_RANK = 6  # of a drawn host, among those sorted by gain
_EXCHANGE_SHARE = 0.7
_SECONDS_PER_CHANGE = 5e-4


def improve(
    candidate: Candidate, gain: model.Floats, goal: Goal, rng: np.random.Generator, budget: Budget
) -> Candidate:
    """Try random changes until many in a row have failed, and return the best candidate.

    ``gain`` estimates what emptying each host gains. Changes mostly take the kept hosts with the
    most gain, and give back the emptied ones with the least.
    """
    loop = emptying.EmptyingLoop(candidate, rng, budget)

    def rank() -> tuple[int, ...]:
        return goal.rank(loop.candidate.cost)

    def order() -> Iterator[emptying.Change]:
        failures, most = 0, candidate.drain.limits.failed_changes
        while failures < most and not goal.is_met(loop.candidate.cost):
            budget.spend(_SECONDS_PER_CHANGE)
            before = rank()
            if change := _random_change(loop.candidate, gain, goal, rng):
                yield change
            failures = 0 if rank() < before else failures + 1

    return loop.run(order(), veto=lambda trial: goal.rank(trial.cost) > rank())


def _random_change(
    candidate: Candidate, gain: model.Floats, goal: Goal, rng: np.random.Generator
) -> emptying.Change | None:
    drain, costs = candidate.drain, candidate.drain.problem.costs
    may_empty, emptied = candidate.kept & drain.can_empty, ~candidate.kept & drain.problem.in_use
    keep, moves_left = None, drain.max_moves - candidate.move_count
    if rng.random() < _EXCHANGE_SHARE and emptied.any():
        keep, now = _draw(emptied, -gain, rng), candidate.cost
        if_kept = Cost(now.hosts + costs[keep], now.moves - drain.emptying_costs[keep])
        if goal.rank(if_kept) < goal.rank(now):
            return emptying.Change(None, keep, _PATIENCE)
        may_empty &= (costs > costs[keep]) | (drain.emptying_costs <= drain.emptying_costs[keep])
        moves_left += drain.vm_counts[keep]
    may_empty &= drain.vm_counts <= moves_left
    if not may_empty.any():
        return None
    return emptying.Change(_draw(may_empty, gain, rng), keep, _PATIENCE)


def _draw(among: model.Bools, gain: model.Floats, rng: np.random.Generator) -> int:
    hosts = np.flatnonzero(among)
    rank = (rng.geometric(1 / _TYPICAL_RANK) - 1) % len(hosts)
    return int(hosts[np.argsort(-gain[hosts], kind="stable")[rank]])
