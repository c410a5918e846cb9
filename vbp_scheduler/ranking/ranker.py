"""The ranking that both the plugin and the simulator run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from vbp_scheduler import model, scarce, solvers
from vbp_scheduler.ranking import best_fit, greedy, turnover
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.prices import pricing
from vbp_scheduler.solvers import bounds, sparing

# Of the time limit, on the few requests that refresh the prices; the solver gets the rest.
_PRICING_SHARE = 0.7
_BY_SOLVER, _BY_PRICES = "batch plan", "batch plan by prices"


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
        devices = self._devices(batch)
        solve = functools.partial(sparing.solve, self._solve, devices, problem, budget, 0)
        if values is None:
            tiers = devices.tiers(problem.free, problem.demand[vm])
            order = best_fit.order(problem.free, problem.in_use, problem.demand[vm], tiers)
            return _ranking(batch, solve(), order, "batch plan, no prices")
        self._turnover = lately = self._turnover.after(batch)
        priced = greedy.Greedy(problem, values, lately.surcharge(batch), devices)
        order, takers = priced.order(vm)
        if problem.vm_count > 1:
            plan, reason = self._plan(batch, priced, _spare_hosts(batch, lately), solve)
            return _ranking(batch, plan, order, reason)
        if self._is_chosen:  # so that a faulty solver shows at once, not in the first burst
            self._solve(problem, budget, 0)
        plan = _checked(problem, order[:1] if takers else np.array([model.UNPLACED]))
        return _ranking(batch, plan, order, "least loss at the recent mix's prices")

    def _devices(self, batch: Batch) -> scarce.Devices:
        hosts = batch.hosts
        devices = scarce.Devices(hosts.resources, hosts.capacity, batch.problem.demand)
        if not devices:
            return devices
        flavors = np.vstack((self._pricing.history.sizes(hosts.resources), batch.problem.demand))
        return scarce.Devices(hosts.resources, hosts.capacity, flavors)

    def _plan(
        self, batch: Batch, priced: greedy.Greedy, spare: int, solve: Callable[[], model.Plan]
    ) -> tuple[model.Plan, str]:
        """The solver says how many VMs and hosts it takes; prices choose among such plans."""
        problem = batch.problem
        if _must_agree(batch):
            return solve(), _BY_SOLVER
        plan = _checked(problem, priced.plan())
        proved = (plan.least_unplaced, plan.lower_bound + spare)
        if _cost(plan) <= proved and not self._is_chosen:
            return plan, _BY_PRICES
        solved = solve()
        if self._is_chosen and solved.unplaced <= plan.unplaced:
            return solved, _BY_SOLVER
        enough = (solved.unplaced, solved.hosts_used + spare)
        if _cost(plan) > enough:
            plan = _checked(problem, priced.plan(thrifty=True))
        if _cost(plan) > enough:
            return solved, _BY_SOLVER
        lower_bound = max(plan.lower_bound, solved.lower_bound)
        return model.Plan(problem, plan.host_of, lower_bound), _BY_PRICES


def _spare_hosts(batch: Batch, lately: turnover.Turnover) -> int:
    """Count the hosts that a batch may open beyond its need, for the sake of later VMs.

    A batch that is a tiny part of the cloud is like a single boot: packing it as if it were the
    last one would cost more hosts than it saves.
    """
    problem = batch.problem
    running = batch.hosts.capacity.sum(axis=0) - problem.free.sum(axis=0)
    is_tiny = (problem.demand.sum(axis=0) <= turnover.SPARE_SHARE * running).all()
    return turnover.spare_hosts(problem) if is_tiny or lately.is_high else 0


def _must_agree(batch: Batch) -> bool:
    """Whether workers must follow one plan. Their prices can differ; the solver's plan does not.

    That is so for VMs of one group, and for requests that compete for the last room.
    """
    problem = batch.problem
    if any(len(group.members) > 1 for group in problem.groups):
        return True
    is_shared = problem.vm_count > len(batch.own)
    return is_shared and bool((2 * problem.demand.sum(axis=0) > problem.free.sum(axis=0)).any())


def _cost(plan: model.Plan) -> tuple[int, int]:
    return plan.unplaced, plan.hosts_used


def _checked(problem: model.Problem, host_of: model.Ints) -> model.Plan:
    unplaced, hosts_used = problem.cost(host_of)
    if not unplaced and hosts_used == problem.in_use.sum():  # the usual case needs no bound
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
