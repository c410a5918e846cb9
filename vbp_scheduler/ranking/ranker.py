"""The ranking that both the plugin and the simulator run."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from vbp_scheduler import model, scarce, solvers
from vbp_scheduler.ranking import best_fit, greedy, trial, turnover
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.prices import pricing
from vbp_scheduler.ranking.remembered import Remembered
from vbp_scheduler.ranking.reserve import Reserve
from vbp_scheduler.solvers import bounds, sparing

# Of the time limit, on the few requests that refresh the prices; the solver gets the rest.
_PRICING_SHARE = 0.7
# Of the hosts in use, those that a small batch may open beyond its need: a better fit for later
# VMs, against hosts now.
_SPARE_SHARE = 0.02
_BY_SOLVER, _BY_PRICES = "batch plan", "batch plan by prices"


class Ranker:
    """One per scheduler process, made before the fork and shared by its threads without a lock."""

    def __init__(
        self,
        solver: str = solvers.DEFAULT,
        time_limit: float = 1.0,
        expected_peak_load: float | None = None,
    ) -> None:
        self._solve = solvers.load(solver)
        self._is_chosen = solver != solvers.DEFAULT
        self._time_limit = time_limit
        self._pricing = pricing.Pricing(expected_peak_load)
        self._turnover = turnover.Turnover()
        self._remembered = Remembered()

    def observe(self, flavor: Mapping[str, int], count: int = 1) -> None:
        """Add VMs to the recent mix: once per new request before ranking it, and for history."""
        self._pricing.history.add(flavor, count)

    def rank(self, batch: Batch) -> Ranking:
        problem, vm = batch.problem, int(batch.own[0])
        budget = solvers.Budget(self._time_limit, quick=True)
        self._turnover = lately = self._turnover.after(batch)
        devices = self._devices(batch)
        solve = functools.partial(sparing.solve, self._solve, devices, problem, budget, 0)
        reserve = self._pricing.reserve(batch, lately)
        slots = reserve.prices if reserve else None
        kept = [slots.loss] if slots else []
        if reserve and lately.is_high:
            losses: list[trial.Loss] = [turnover.Draining(batch, lately, reserve.average_vm), *kept]
            reason = "least loss beside lasting load"
        elif values := self._pricing.values(batch, budget.share(_PRICING_SHARE)):
            losses = [self._remembering(values.prices.loss, *kept)]
            reason = "least loss at the recent mix's prices"
        else:
            tiers = devices.tiers(problem.free, problem.demand[vm])
            order = best_fit.order(problem.free, problem.in_use, problem.demand[vm], tiers)
            return _ranking(
                batch, solve(), np.argsort(order).astype(float), "batch plan, no prices"
            )
        priced = greedy.Greedy(batch, losses, devices)
        if problem.vm_count == 1:
            if self._is_chosen:  # so that a faulty solver shows at once, not in the first burst
                self._solve(problem, budget, 0)
            return _alone(problem, priced.losses, reason)
        if _must_agree(batch):
            return _ranking(batch, solve(), priced.losses, _BY_SOLVER)
        host_of = priced.plan()
        if (
            host_of.min() != model.UNPLACED
            and problem.in_use[host_of].all()
            and not self._is_chosen
        ):
            return Ranking(host_of[batch.own], priced.losses, 0, 0, _BY_PRICES)  # none is better
        spare = 0 if lately.is_high else _spare_hosts(batch)
        plan, reason = self._improve(batch, host_of, priced, solve, spare, slots)
        return _ranking(batch, plan, priced.losses, reason)

    def _remembering(self, *terms: trial.Loss) -> trial.Loss:
        if (remembered := self._remembered).terms != terms:
            self._remembered = remembered = Remembered(*terms)
        return remembered

    def _devices(self, batch: Batch) -> scarce.Devices:
        hosts, pending = batch.hosts, batch.problem.demand
        if not (devices := hosts.devices(pending)):
            return devices
        return hosts.devices(np.vstack((self._pricing.history.sizes(hosts.resources), pending)))

    def _improve(
        self,
        batch: Batch,
        host_of: model.Ints,
        priced: greedy.Greedy,
        solve: Callable[[], model.Plan],
        spare: int,
        reserve: Reserve | None,
    ) -> tuple[model.Plan, str]:
        """The solver says how many VMs and hosts it takes; prices choose among such plans.

        They may open ``spare`` hosts more, and as many more as the slots that they keep are worth.
        """
        problem = batch.problem
        plan = bounds.plan(problem, host_of)
        excess = (problem.cost(plan.host_of)[1] - plan.least_cost) / max(problem.costs.mean(), 1e-9)
        if plan.unplaced == plan.least_unplaced and excess <= spare and not self._is_chosen:
            return plan, _BY_PRICES
        solved = solve()
        if self._is_chosen and solved.unplaced <= plan.unplaced:
            return solved, _BY_SOLVER
        enough = (solved.unplaced, _expense(batch, solved, reserve) + spare + 1e-6)
        if (plan.unplaced, _expense(batch, plan, reserve)) > enough:
            plan = bounds.plan(problem, priced.plan(thrifty=True))
        if (plan.unplaced, _expense(batch, plan, reserve)) > enough:
            return solved, _BY_SOLVER
        lower_bound = max(plan.lower_bound, solved.lower_bound)
        return model.Plan(problem, plan.host_of, lower_bound), _BY_PRICES


def _spare_hosts(batch: Batch) -> int:
    """Count the hosts that a batch may open beyond its need, for the sake of later VMs.

    A batch that is a tiny part of the cloud is like a single boot: packing it as if it were the
    last one would cost more hosts than it saves.
    """
    problem = batch.problem
    running = batch.hosts.capacity.sum(axis=0) - problem.free.sum(axis=0)
    is_tiny = (problem.demand.sum(axis=0) <= _SPARE_SHARE * running).all()
    return int(_SPARE_SHARE * problem.in_use.sum()) if is_tiny else 0


def _must_agree(batch: Batch) -> bool:
    """Whether workers must follow one plan. Their prices can differ; the solver's plan does not.

    That is so for VMs of one group, and for requests that compete for the last room.
    """
    problem = batch.problem
    if any(len(group.members) > 1 for group in problem.groups):
        return True
    is_shared = problem.vm_count > len(batch.own)
    return is_shared and bool((2 * problem.demand.sum(axis=0) > problem.free.sum(axis=0)).any())


def _expense(batch: Batch, plan: model.Plan, reserve: Reserve | None) -> float:
    """Return the hosts in use, by their cost, less the worth of the slots that are left."""
    problem = batch.problem
    kept = reserve.worth(problem.free - problem.load(plan.host_of)).sum() if reserve else 0
    return float(batch.hosts.relative_cost @ problem.used(plan.host_of) - kept)


def _alone(problem: model.Problem, loss: model.Floats, reason: str) -> Ranking:
    host, takes = int(loss.argmin()), loss < greedy.BARRED / 2
    if not takes[host]:
        return Ranking(np.array([model.UNPLACED]), loss, 0, 0, reason)
    must_open = not (takes & problem.in_use).any()
    return Ranking(np.array([host]), loss, int(not problem.in_use[host]), int(must_open), reason)


def _ranking(batch: Batch, plan: model.Plan, loss: model.Floats, reason: str) -> Ranking:
    return Ranking(
        planned=plan.host_of[batch.own],
        loss=loss,
        hosts_opened=plan.hosts_opened,
        lower_bound=max(plan.lower_bound - int(batch.problem.in_use.sum()), 0),
        reason=reason,
    )
