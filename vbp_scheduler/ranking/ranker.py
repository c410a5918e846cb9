"""Plan a batch and rank the hosts for it. Both the plugin and the simulator run this."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from vbp_scheduler import model, scarce, solvers
from vbp_scheduler.ranking import ample, best_fit, greedy
from vbp_scheduler.ranking.batch import Batch, Ranking
from vbp_scheduler.ranking.loss import Loss, LossCache
from vbp_scheduler.ranking.prices import pricing
from vbp_scheduler.ranking.prices.large_flavors import SlotPrices
from vbp_scheduler.ranking.turnover import DrainingLoss, Turnover
from vbp_scheduler.solvers import bounds, sparing

# The share of the time limit that a request may spend on refreshing the prices, which few requests
# do. The solver gets the rest.
_PRICING_SHARE = 0.7
# A small batch may open more hosts than it needs, up to this share of the hosts in use. A larger
# share leaves better room for later VMs, and uses more hosts now.
_EXTRA_SHARE = 0.02

# The reasons that the plugin logs.
_BY_SOLVER = "batch planned by the solver"
_BY_PRICES = "batch planned to leave the most useful room"
_WITHOUT_PRICES = "planned by the solver, without a forecast"
_FOR_DRAINING = "joins long-lived servers, so that other hosts can drain"
_FOR_RECENT_FLAVORS = "leaves the most useful room for recently requested flavors"


class Ranker:
    """Ranks batches, and keeps what it learns about flavors and turnover between them.

    A scheduler process has one. It is made before the workers fork, and threads share it without a
    lock.
    """

    def __init__(
        self,
        solver: str = solvers.DEFAULT,
        time_limit: float = 1.0,
        expected_peak_load: float | None = None,
    ) -> None:
        self._solve = solvers.load(solver)
        self._has_custom_solver = solver != solvers.DEFAULT
        self._time_limit = time_limit
        self._pricing = pricing.RoomPricing(expected_peak_load)
        self._turnover = Turnover()
        self._loss_cache = LossCache()

    def observe(self, flavor: Mapping[str, int], count: int = 1) -> None:
        """Add VMs to the recent mix of flavors. Call it for each new request before ranking."""
        self._pricing.history.add(flavor, count)

    def rank(self, batch: Batch) -> Ranking:
        """Return a host for each of the request's VMs, and the order of all other hosts.

        Where VMs come and go, the loss favors hosts with long-lived load. In a growing cloud it is
        the value of the room that a VM takes. A single VM goes to the host of least loss. Several
        VMs are placed greedily, and the solver is asked only if it might need fewer hosts or if
        workers must agree on the plan.
        """
        batch = ample.without_ample_resources(batch, self._pricing.history)
        problem, vm = batch.problem, int(batch.own[0])
        budget = solvers.Budget(self._time_limit, quick=True)
        self._turnover = turnover = self._turnover.after(batch)
        devices = self._devices(batch)
        solve = functools.partial(sparing.solve, self._solve, devices, problem, budget, 0)
        slot_pricing = self._pricing.slots(batch, turnover)
        slots = slot_pricing.prices if slot_pricing else None
        slot_losses = [slots.loss] if slots else []
        if slot_pricing and turnover.is_high:
            losses: list[Loss] = [
                DrainingLoss(batch, turnover, slot_pricing.average_vm),
                *slot_losses,
            ]
            reason = _FOR_DRAINING
        elif values := self._pricing.values(batch, budget.share(_PRICING_SHARE)):
            losses = [self._cached_sum(values.prices.loss, *slot_losses)]
            reason = _FOR_RECENT_FLAVORS
        else:
            tiers = devices.tiers(problem.free, problem.demand[vm])
            order = best_fit.order(problem.free, problem.in_use, problem.demand[vm], tiers)
            return _ranking(batch, solve(), np.argsort(order).astype(float), _WITHOUT_PRICES)
        greedy_placement = greedy.Greedy(batch, losses, devices)
        if problem.vm_count == 1:
            if self._has_custom_solver:  # run it, so that its faults show before the first burst
                self._solve(problem, budget, 0)
            return _ranking_of_one_vm(problem, greedy_placement.losses, reason)
        if _must_agree(batch):
            return _ranking(batch, solve(), greedy_placement.losses, _BY_SOLVER)
        host_of = greedy_placement.plan()
        if (
            host_of.min() != model.UNPLACED
            and problem.in_use[host_of].all()
            and not self._has_custom_solver
        ):
            # Every VM is placed and no host is opened, so no plan is better.
            return Ranking(host_of[batch.own], greedy_placement.losses, 0, 0, _BY_PRICES)
        extra_hosts = 0 if turnover.is_high else _extra_hosts(batch)
        plan, reason = self._choose_plan(
            batch, host_of, greedy_placement, solve, extra_hosts, slots
        )
        return _ranking(batch, plan, greedy_placement.losses, reason)

    def _cached_sum(self, *terms: Loss) -> Loss:
        """Return the sum of the loss functions, with a cache that lasts until they change."""
        if (cache := self._loss_cache).terms != terms:
            self._loss_cache = cache = LossCache(*terms)
        return cache

    def _devices(self, batch: Batch) -> scarce.Devices:
        """Return the scarce devices, with what recent and pending flavors need beside them."""
        hosts, pending = batch.hosts, batch.problem.demand
        if not (devices := hosts.devices(pending)):
            return devices
        return hosts.devices(np.vstack((self._pricing.history.sizes(hosts.resources), pending)))

    def _choose_plan(
        self,
        batch: Batch,
        host_of: model.Ints,
        greedy_placement: greedy.Greedy,
        solve: Callable[[], model.Plan],
        extra_hosts: int,
        slots: SlotPrices | None,
    ) -> tuple[model.Plan, str]:
        """Return the greedy plan ``host_of`` or a better one, and the reason for the log.

        The solver shows how many VMs can be placed and how many hosts that takes. A greedy plan
        leaves better room, so it is preferred if it places as many VMs and its ``_net_cost`` is at
        most ``extra_hosts`` above the solver's.
        """
        problem = batch.problem
        plan = bounds.plan(problem, host_of)
        excess = (problem.cost(plan.host_of)[1] - plan.least_cost) / max(problem.costs.mean(), 1e-9)
        if (
            plan.unplaced == plan.least_unplaced
            and excess <= extra_hosts
            and not self._has_custom_solver
        ):
            return plan, _BY_PRICES
        solved = solve()
        if self._has_custom_solver and solved.unplaced <= plan.unplaced:
            return solved, _BY_SOLVER
        limit = (solved.unplaced, _net_cost(batch, solved, slots) + extra_hosts + 1e-6)
        if (plan.unplaced, _net_cost(batch, plan, slots)) > limit:
            plan = bounds.plan(problem, greedy_placement.plan(avoid_opening=True))
        if (plan.unplaced, _net_cost(batch, plan, slots)) > limit:
            return solved, _BY_SOLVER
        lower_bound = max(plan.lower_bound, solved.lower_bound)
        return model.Plan(problem, plan.host_of, lower_bound), _BY_PRICES


def _extra_hosts(batch: Batch) -> int:
    """Count the hosts that a batch may open beyond its need, for the sake of later VMs.

    A batch that is a tiny part of the cloud is like a single boot: packing it as if it were the
    last one would cost more hosts than it saves. With 200 hosts in use, a batch of up to 2% of
    their load may open 4 more.
    """
    problem = batch.problem
    running = batch.hosts.capacity.sum(axis=0) - problem.free.sum(axis=0)
    is_tiny = (problem.demand.sum(axis=0) <= _EXTRA_SHARE * running).all()
    return int(_EXTRA_SHARE * problem.in_use.sum()) if is_tiny else 0


def _must_agree(batch: Batch) -> bool:
    """Return whether all workers must follow the same plan.

    They must for the members of one server group, and for requests that compete for the last room.
    Workers' prices can differ, so only the solver's plan will do then.
    """
    problem = batch.problem
    if any(len(group.members) > 1 for group in problem.groups):
        return True
    has_other_requests = problem.vm_count > len(batch.own)
    return has_other_requests and bool(
        (2 * problem.demand.sum(axis=0) > problem.free.sum(axis=0)).any()
    )


def _net_cost(batch: Batch, plan: model.Plan, slots: SlotPrices | None) -> float:
    """Return the cost of the hosts that a plan uses, less the value of the slots that it leaves."""
    problem = batch.problem
    slot_value = slots.value(problem.free - problem.load(plan.host_of)).sum() if slots else 0
    return float(batch.hosts.relative_cost @ problem.used(plan.host_of) - slot_value)


def _ranking_of_one_vm(problem: model.Problem, loss: model.Floats, reason: str) -> Ranking:
    host, takes = int(loss.argmin()), loss < greedy.EXCLUDED / 2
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
