"""Empty as many hosts as possible, with moves only from emptied hosts to kept ones.

Four methods run in turn, each unless the goal is met: a greedy pass, the LP with rounding, the
integer program if the cloud is small, and a local search. Under ``max_load`` their result is only
a start for the search on the VMs' series.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import ilp, lp, parts, rounding
from vbp_scheduler.migration.programs.size_classes import SizeClasses
from vbp_scheduler.migration.search import by_load, emptying, exchanges
from vbp_scheduler.migration.search.goal import Goal
from vbp_scheduler.solvers.budget import Budget

# The local search is skipped if the hosts and the moves are within these factors of the LP's.
_CLOSE_ENOUGH = np.array([1.002, 1.01])


def best_candidates(
    drain: DrainProblem, goal: Goal, budget: Budget, seed: int
) -> tuple[Candidate, Candidate]:
    """Return the best candidate by the goal, and the one with the fewest hosts that was seen."""

    def rank(candidate: Candidate) -> tuple[int, ...]:
        return goal.rank(candidate.cost)

    unchanged = Candidate(drain)
    if goal.is_met(unchanged.cost):
        return unchanged, unchanged
    if drain.keeps_load:
        best = min(unchanged, _without_idle_moves(_by_load(drain, goal, budget, seed)), key=rank)
        return best, best
    rng, gain = np.random.default_rng(seed), _rough_gain(drain)
    seen = [greedy(drain, rng, budget.step(0.7))]
    best, is_done = min(seen[0], unchanged, key=rank), False
    if goal.is_met(best.cost):
        return best, best

    for solution, candidate in _from_lp(drain, goal, rng, budget.step(0.7)):
        seen.append(candidate)
        if rank(candidate) <= rank(best):
            best, gain = candidate, solution.gain
            is_done = all(np.array(best.cost) <= _CLOSE_ENOUGH * np.array(solution.ideal))
    if not goal.is_met(best.cost):
        if solved := ilp.fewest_hosts(drain, budget.step(0.5), seed, start=best):
            seen.append(solved.candidate)
            if rank(solved.candidate) <= rank(best):
                best, is_done = solved.candidate, is_done or solved.is_optimal
        if not is_done:
            best = exchanges.improve(best, gain, goal, rng, budget)
    return _without_idle_moves(best), min([best, *seen], key=lambda candidate: candidate.cost)


def greedy(drain: DrainProblem, rng: np.random.Generator, budget: Budget) -> Candidate:
    """Empty the hosts that take the fewest moves, each if its VMs fit elsewhere as they are."""
    loop = emptying.EmptyingLoop(Candidate(drain), rng, budget)
    return loop.run(_cheapest_first(drain, _rough_gain(drain)))


def _by_load(drain: DrainProblem, goal: Goal, budget: Budget, seed: int) -> Candidate:
    """Start from the best candidate by bookings, unless its hosts could not carry the load."""
    search = by_load.LoadSearch(drain, seed)
    kept = search.fewest_hosts()
    if search.choice.carry_the_load(search.fewest_hosts(heeds_load=False)):
        blind = best_candidates(drain.by_bookings(), goal, budget.step(0.5), seed)[0]
        search.take_over(blind)
        kept = blind.kept
        if (search.dealing.host_of != NOWHERE).all():
            search.even_out(budget)
            return search.candidate(budget) or Candidate(drain)
    search.keep_only(kept, budget.step(0.6))
    search.improve(max(goal.least_cost, goal.enough_hosts), budget)
    return search.candidate(budget) or Candidate(drain)


def _rough_gain(drain: DrainProblem) -> model.Floats:
    """Guess what emptying each host gains, until the LP says: more if it has few, small VMs."""
    volume = drain.load @ drain.unit / drain.problem.dimensions
    gain = -drain.emptying_costs / drain.typical_move_cost - volume
    if drain.problem.has_costs:
        gain /= np.maximum(drain.savings / drain.savings.max(initial=1), 1e-9)
    return gain


def _cheapest_first(drain: DrainProblem, gain: model.Floats) -> list[emptying.Change]:
    costs = drain.problem.costs
    hosts = np.lexsort((-gain, drain.emptying_costs / np.maximum(costs, 1)))
    is_useful = drain.can_empty & drain.problem.in_use & (costs > 0)
    return [emptying.Change(host) for host in hosts[is_useful[hosts]].tolist()]


def _from_lp(
    drain: DrainProblem, goal: Goal, rng: np.random.Generator, budget: Budget
) -> Iterator[tuple[lp.MovesSolution, Candidate]]:
    """Aim for the fewest hosts. If that is wasteful, bisect for the fewest that are not."""
    if budget.expired or not drain.limits.lp_host_kinds:
        return
    classes = SizeClasses(drain)
    # With mean sizes, exact counts would not fit any better than rounded ones.
    program = parts.Parts(drain, classes, classes.is_exact, rng, budget)
    low = target = 0 if drain.problem.has_costs else goal.least_cost
    high = goal.enough_hosts
    while solution := program.solve(target, budget.step(0.9)):
        candidate = rounding.to_candidate(drain, classes, solution, rng, budget.step(0.6))
        yield solution, candidate
        if goal.is_wasteful(candidate.cost):
            low = max(target, candidate.cost.hosts) + 1
        else:
            high = min(high, target - 1)
        if low > high:
            return
        target = (low + high) // 2


def _without_idle_moves(candidate: Candidate) -> Candidate:
    """Call off moves that only trade hosts in use for empty ones that cost as much."""
    drain = candidate.drain
    was_empty, costs = ~drain.problem.in_use, drain.problem.costs
    while True:
        sources: dict[int, set[int]] = {}
        for vm in candidate.moved[was_empty[candidate.destination[candidate.moved]]]:
            sources.setdefault(candidate.destination[vm], set()).add(drain.source[vm])
        idle = (
            hosts
            for hosts in sources.values()
            if sum(costs[h] for h, some in sources.items() if some <= hosts)
            >= costs[[*hosts]].sum()
        )
        if not (called_off := next(idle, None)):
            candidate.close_unused()
            return candidate
        for host in called_off:
            candidate.keep(host)
