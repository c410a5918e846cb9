"""Find a good candidate: greedily, from the LP's proposal, and by trying single changes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import exact, host_lp, rounding
from vbp_scheduler.migration.search import emptying
from vbp_scheduler.migration.search.goal import Goal
from vbp_scheduler.solvers.budget import Budget

# Hosts and moves within these factors of the LP's leave too little for single changes to gain.
_CLOSE_ENOUGH = np.array([1.002, 1.01])
_SECONDS_PER_VM_AND_HOST = 3e-8


def best_candidates(
    drain: DrainProblem, goal: Goal, budget: Budget, seed: int
) -> tuple[Candidate, Candidate]:
    """Return the best candidate by the goal, and the one with the fewest hosts that was seen."""
    best = Candidate(drain)
    if goal.is_met(best):
        return best, best
    gain = (
        -drain.emptying_costs / drain.typical_move_cost
        - drain.load @ drain.unit / drain.problem.dimensions
    )
    if drain.problem.has_costs:
        gain /= np.maximum(drain.savings / drain.savings.max(initial=1), 1e-9)
    best = _greedy(best, gain, budget.step(0.7))
    seen, is_settled = [best], False
    best = min(best, Candidate(drain), key=goal.rank)
    if goal.is_met(best):
        return best, best

    rng = np.random.default_rng(seed)
    for proposal, candidate in _from_lp(drain, goal, rng, budget.step(0.7)):
        seen.append(candidate)
        if goal.rank(candidate) <= goal.rank(best):
            best, gain = candidate, proposal.gain
            is_settled = all(np.array(candidate.cost) <= _CLOSE_ENOUGH * np.array(proposal.ideal))
    if not goal.is_met(best):
        candidate, is_proved = exact.improve(best, budget.step(0.5), seed)
        seen.append(candidate)
        best = min(candidate, best, key=goal.rank)
        if not is_settled and not (is_proved and best is candidate):
            best = emptying.improve(best, gain, goal, rng, budget)
    return _without_idle_moves(best), min([best, *seen], key=lambda candidate: candidate.cost)


def _from_lp(
    drain: DrainProblem, goal: Goal, rng: np.random.Generator, budget: Budget
) -> Iterator[tuple[host_lp.Proposal, Candidate]]:
    """Aim for the fewest hosts. If that is wasteful, bisect for the fewest that are not."""
    if budget.expired:
        return
    lp = host_lp.HostLP(drain, rng)
    low = target = 0 if drain.problem.has_costs else goal.least_cost
    high = goal.enough_hosts
    while proposal := lp.propose(target, budget.step(0.6)):
        candidate = rounding.to_candidate(drain, proposal, rng, budget.step(0.6))
        yield proposal, candidate
        if goal.is_wasteful(candidate):
            low = max(target, candidate.cost[0]) + 1
        else:
            high = min(high, target - 1)
        if low > high:
            return
        target = (low + high) // 2


def _greedy(candidate: Candidate, gain: model.Floats, budget: Budget) -> Candidate:
    """Empty each host in turn whose VMs fit elsewhere by best-fit."""
    drain = candidate.drain
    costs = drain.problem.costs
    hosts = np.lexsort((-gain, drain.emptying_costs / np.maximum(costs, 1)))
    for host in hosts[(drain.can_empty & candidate.kept & (costs > 0))[hosts]]:
        if budget.expired:
            break
        if emptying.may_suffice(candidate, host):
            budget.spend(drain.vm_counts[host] * len(costs) * _SECONDS_PER_VM_AND_HOST)
            trial = candidate.copy()
            if trial.empty(host) and not len(trial.overloaded):
                candidate = trial
    return candidate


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
