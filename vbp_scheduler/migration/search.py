"""Find a good draft: greedily, from the LP's proposal, and by trying single changes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import changes, exact, host_lp, realise
from vbp_scheduler.migration.draft import Draft
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.goal import Goal
from vbp_scheduler.solvers.budget import Budget

# Hosts and moves within these factors of the LP's leave too little for single changes to gain.
_CLOSE_ENOUGH = np.array([1.002, 1.01])
_SECONDS_PER_VM_AND_HOST = 3e-8


def best_drafts(drain: DrainProblem, goal: Goal, budget: Budget, seed: int) -> tuple[Draft, Draft]:
    """Return the best draft by the goal, and the one with the fewest hosts that was seen."""
    best = Draft(drain)
    if goal.is_met(best):
        return best, best
    gain = (
        -drain.host_effort / drain.typical_effort
        - drain.load @ drain.unit / drain.problem.dimensions
    )
    if drain.problem.has_costs:
        gain /= np.maximum(drain.worth / drain.worth.max(initial=1), 1e-9)
    best = _greedy(best, gain, budget.step(0.7))
    seen, is_settled = [best], False
    best = min(best, Draft(drain), key=goal.rank)
    if goal.is_met(best):
        return best, best

    rng = np.random.default_rng(seed)
    for proposal, draft in _from_lp(drain, goal, rng, budget.step(0.7)):
        seen.append(draft)
        if goal.rank(draft) <= goal.rank(best):
            best, gain = draft, proposal.gain
            is_settled = all(np.array(draft.cost) <= _CLOSE_ENOUGH * np.array(proposal.ideal))
    if not goal.is_met(best):
        draft, is_proved = exact.improve(best, budget.step(0.5), seed)
        seen.append(draft)
        best = min(draft, best, key=goal.rank)
        if not is_settled and not (is_proved and best is draft):
            best = changes.improve(best, gain, goal, rng, budget)
    return _without_idle_moves(best), min([best, *seen], key=lambda draft: draft.cost)


def _from_lp(
    drain: DrainProblem, goal: Goal, rng: np.random.Generator, budget: Budget
) -> Iterator[tuple[host_lp.Proposal, Draft]]:
    """Aim for the fewest hosts. If that is wasteful, bisect for the fewest that are not."""
    if budget.expired:
        return
    lp = host_lp.HostLP(drain, rng)
    low = target = 0 if drain.problem.has_costs else goal.least_cost
    high = goal.enough_hosts
    while proposal := lp.propose(target, budget.step(0.6)):
        draft = realise.realise(drain, proposal, rng, budget.step(0.6))
        yield proposal, draft
        if goal.is_wasteful(draft):
            low = max(target, draft.cost[0]) + 1
        else:
            high = min(high, target - 1)
        if low > high:
            return
        target = (low + high) // 2


def _greedy(draft: Draft, gain: model.Floats, budget: Budget) -> Draft:
    """Empty each host in turn whose VMs fit elsewhere by best-fit."""
    drain = draft.drain
    costs = drain.problem.costs
    hosts = np.lexsort((-gain, drain.host_effort / np.maximum(costs, 1)))
    for host in hosts[(drain.can_empty & draft.kept & (costs > 0))[hosts]]:
        if budget.expired:
            break
        if changes.may_suffice(draft, host):
            budget.spend(drain.vm_counts[host] * len(costs) * _SECONDS_PER_VM_AND_HOST)
            trial = draft.copy()
            if trial.empty(host) and not len(trial.overloaded):
                draft = trial
    return draft


def _without_idle_moves(draft: Draft) -> Draft:
    """Call off moves that only trade hosts in use for empty ones that cost as much."""
    drain = draft.drain
    was_empty, costs = ~drain.problem.in_use, drain.problem.costs
    while True:
        sources: dict[int, set[int]] = {}
        for vm in draft.moved[was_empty[draft.destination[draft.moved]]]:
            sources.setdefault(draft.destination[vm], set()).add(drain.source[vm])
        idle = (
            hosts
            for hosts in sources.values()
            if sum(costs[h] for h, some in sources.items() if some <= hosts)
            >= costs[[*hosts]].sum()
        )
        if not (called_off := next(idle, None)):
            draft.close_unused()
            return draft
        for host in called_off:
            draft.keep(host)
