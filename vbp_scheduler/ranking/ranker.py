"""The ranking that both the plugin and the simulator run."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from vbp_scheduler import model, solvers
from vbp_scheduler.ranking import best_fit, greedy, pricing, turnover
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.solvers import bounds

K = dict(slack=0.0)
_PRICING_SHARE = 0.7  # of the time limit, on the few requests that refresh the prices


class Ranker:
    """One per scheduler process, made before the fork and shared by its threads without a lock."""

    def __init__(self, solver: str = solvers.DEFAULT, time_limit: float = 1.0) -> None:
        self._solve = solvers.load(solver)
        self._is_chosen = solver != solvers.DEFAULT
        self._time_limit = time_limit
        self._pricing = pricing.Pricing()
        self._turnover = turnover.Turnover()

    def observe(self, flavor: Mapping[str, int], count: int = 1) -> None:
        """Add VMs to the recent mix: once per new request before ranking it, and for history."""
        self._pricing.history.add(flavor, count)

    def rank(self, batch: Batch) -> Ranking:
        problem, vm = batch.problem, int(batch.own[0])
        budget = solvers.Budget(self._time_limit, quick=True)
        values = self._pricing.values(batch, budget.share(_PRICING_SHARE))
        if values is None:
            order = best_fit.order(problem.free, problem.in_use, problem.demand[vm])
            return _ranking(batch, self._solve(problem, budget, 0), order, "batch plan, no prices")
        self._turnover = latest = self._turnover.after(batch)
        surcharge, spare = latest.surcharge(batch)
        priced = greedy.Greedy(problem, values, surcharge)
        order, takers = priced.order(vm)
        if problem.vm_count > 1:
            plan, reason = self._plan(batch, priced, spare, budget)
        else:
            plan = _plan(problem, order[:1] if takers else np.array([model.UNPLACED]))
            reason = "least loss at the recent mix's prices"
            if self._is_chosen:  # so that a faulty solver shows at once, not in the first burst
                self._solve(problem, budget, 0)
        return _ranking(batch, plan, order, reason)

    def _plan(
        self, batch: Batch, priced: greedy.Greedy, spare: int, budget: solvers.Budget
    ) -> tuple[model.Plan, str]:
        """The solver says how many VMs and hosts it takes; prices choose among such plans."""
        problem = batch.problem
        if _must_agree(batch):
            return self._solve(problem, budget, 0), "batch plan"
        plan = _plan(problem, priced.plan())
        spare = max(spare, int(K["slack"] * problem.in_use.sum()))
        is_enough = (
            plan.unplaced == plan.least_unplaced and plan.hosts_used <= plan.lower_bound + spare
        )
        if is_enough and not self._is_chosen:
            return plan, "batch plan by prices"
        solved = self._solve(problem, budget, 0)
        if self._is_chosen and solved.unplaced <= plan.unplaced:
            return solved, "batch plan"
        enough = (solved.unplaced, solved.hosts_used + spare)
        if (plan.unplaced, plan.hosts_used) > enough:
            plan = _plan(problem, priced.plan(thrifty=True))
        if (plan.unplaced, plan.hosts_used) > enough:
            return solved, "batch plan"
        if plan.unplaced <= solved.unplaced:
            plan = model.Plan(problem, plan.host_of, max(plan.lower_bound, solved.lower_bound))
        return plan, "batch plan by prices"


def _must_agree(batch: Batch) -> bool:
    """Whether workers must follow one plan. Their prices can differ; the solver's plan does not.

    That is so for VMs of one group, and for requests that compete for the last room.
    """
    problem = batch.problem
    if any(len(group.members) > 1 for group in problem.groups):
        return True
    is_shared = problem.vm_count > len(batch.own)
    return is_shared and bool((2 * problem.demand.sum(axis=0) > problem.free.sum(axis=0)).any())


def _plan(problem: model.Problem, host_of: model.Ints) -> model.Plan:
    unplaced, hosts_used = problem.cost(host_of)
    if not unplaced and hosts_used == problem.in_use.sum():
        return model.Plan(problem, host_of, hosts_used)
    return bounds.plan(problem, host_of)


def _ranking(batch: Batch, plan: model.Plan, order: model.Ints, reason: str) -> Ranking:
    return Ranking(
        planned=plan.host_of[batch.own],
        order=order,
        hosts_opened=plan.hosts_opened,
        lower_bound=max(plan.lower_bound - int(batch.problem.in_use.sum()), 0),
        reason=reason,
    )
