"""Free more hosts by also moving VMs between the hosts that stay."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import ilp, parts, rounding
from vbp_scheduler.migration.programs.size_classes import SizeClasses
from vbp_scheduler.migration.search import by_load
from vbp_scheduler.solvers.budget import Budget

# Each further host takes more moves to empty, so a plan stops at this percentage of the bound.
CLOSE_ENOUGH_PERCENT = 101
# If groups or unequal sizes make a candidate miss the target, the LP is run again with a lower one.
_ATTEMPTS = 3
# With this many VMs on a full host, the repair fixes rounding better than an integer program does.
_MANY_VMS = 15
_OVERTIME = 1.1  # a candidate that is nearly in order may take this multiple of the time
_BY_LOAD_SHARE = 0.5  # of the work: further passes follow


def target(least_cost: int, max_moves: int | None) -> int:
    """Return the hosts' cost to aim for: 202 for a bound of 200, or 200 if moves are limited."""
    return least_cost * CLOSE_ENOUGH_PERCENT // 100 if max_moves is None else least_cost


def rank(candidate: Candidate, target: int) -> tuple[int, int, int]:
    """Return a key that is smaller for the better candidate."""
    hosts, moves = candidate.cost
    return max(hosts, target), moves, hosts


def best_candidate(
    drain: DrainProblem, target: int, budget: Budget, seed: int, start: Candidate | None = None
) -> Candidate:
    """Get the hosts' cost down to ``target``, or as near as can be, at the least cost in moves.

    ``start`` is a candidate for the same cloud to beat. Under ``max_load`` the search builds on it.
    """
    if drain.keeps_load:
        return _by_load(drain, target, budget, seed, start)
    candidates = [Candidate(drain)]
    if drain.problem.vm_count and drain.max_moves:
        candidates += _from_lp(drain, target, np.random.default_rng(seed), budget, start)
    if solved := ilp.fewest_hosts(drain, budget, seed):
        candidates.append(solved.candidate)
    return min(candidates, key=lambda candidate: rank(candidate, target))


def _by_load(
    drain: DrainProblem, target: int, budget: Budget, seed: int, start: Candidate | None
) -> Candidate:
    search = by_load.LoadSearch(drain, seed)
    if start:
        search.take_over(start)
    search.improve(target, budget.step(_BY_LOAD_SHARE))
    return search.candidate(budget) or Candidate(drain)


def _from_lp(
    drain: DrainProblem,
    target: int,
    rng: np.random.Generator,
    budget: Budget,
    start: Candidate | None,
) -> Iterator[Candidate]:
    if budget.expired or not drain.limits.lp_host_kinds:
        return
    classes, last_moment = SizeClasses(drain), Budget(budget.remaining * _OVERTIME)
    has_few_vms = len(drain.source) * drain.problem.costs.mean() < _MANY_VMS * target
    program, aim = (
        parts.Parts(drain, classes, has_few_vms and classes.is_exact, rng, budget.share(0.5)),
        target,
    )
    for _ in range(_ATTEMPTS):
        if (solution := program.solve(aim, budget.share(0.7).step(0.6))) is None:
            return
        if start and solution.falls_short and solution.ideal.hosts > start.cost.hosts:
            return  # rounding takes long, and would only add hosts
        repairing = budget.share(0.8).step(0.6)
        candidate = rounding.to_candidate(drain, classes, solution, rng, repairing, last_moment)
        yield candidate
        if candidate.cost.hosts <= target or solution.falls_short:
            return
        aim -= candidate.cost.hosts - target
