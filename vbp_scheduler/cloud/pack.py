"""Pack an inventory's waiting VMs around those that run."""

from __future__ import annotations

import dataclasses

from vbp_scheduler import model
from vbp_scheduler.cloud import pack_by_load, rules, spreading
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.solvers import Solver, bounds, first_fit, packing, sparing
from vbp_scheduler.solvers.budget import Budget

_BOOKINGS_SHARE = 0.3  # of half the time: with measured load, the solver's plan is only a start


@dataclasses.dataclass(frozen=True, eq=False)
class PackedInventory:
    plan: model.Plan  # for the VMs that had no host
    host_of: model.Ints  # every VM's host, or NOWHERE
    is_optimal: bool  # never, if the tables have an unread column that may change the answer
    had_no_time: bool  # the budget was spent before the search began
    was_cut: bool = False  # the clock ended the search


def pack_inventory(
    inventory: Inventory, solver: Solver, budget: Budget, seed: int
) -> PackedInventory:
    """Do what ``vbp pack`` does: ``pack_waiting``, and then give the host of every VM."""
    had_no_time = budget.expired
    plan = pack_waiting(inventory, solver, budget, seed)
    host_of = inventory.assignment(inventory.vms.waiting, plan.host_of, inventory.vms.host)
    is_optimal = plan.optimal and not inventory.is_in_doubt
    return PackedInventory(plan, host_of, is_optimal, had_no_time, budget.was_cut)


def pack_waiting(inventory: Inventory, solver: Solver, budget: Budget, seed: int) -> model.Plan:
    """Return a plan whose VMs are ``inventory.vms.waiting``. It never passes ``max_load``."""
    if not (load := MeasuredLoad.of(inventory)):
        return _by_bookings(inventory, solver, budget, seed)
    by_bookings = _by_bookings(inventory, solver, budget.share(1 / 2).step(_BOOKINGS_SHARE), seed)
    return pack_by_load.pack(inventory, load, by_bookings, budget, seed)


def _by_bookings(inventory: Inventory, solver: Solver, budget: Budget, seed: int) -> model.Plan:
    """Waive the rules that are only preferences if the solver cannot place every VM under them."""
    cloud, vms, costs = Cloud(inventory), inventory.vms.waiting, inventory.hosts.cost

    def solve(problem: model.Problem, budget: Budget) -> model.Plan:
        return sparing.solve(solver, inventory.devices, problem, budget, seed)

    if not any(rule.is_preference for rule in cloud.rules.all):
        return solve(cloud.problem(vms, costs=costs), budget)
    problem, _, limits = cloud.compile(vms, costs)
    preferred = solve(problem, budget.step(1 / 2))
    for limit in limits:
        spread = spreading.within_limit(problem, limit, preferred.host_of, _with_grace(budget))
        preferred = dataclasses.replace(preferred, host_of=spread)
    if not preferred.unplaced:
        return preferred
    # Waive them only for the VMs that are left, unless waiving them for all places more.
    problem = cloud.waiving(rules.preferences()).problem(vms, costs=costs)
    state = packing.Packing(problem, preferred.host_of)
    spreading.on_emptiest_hosts(state, inventory.hosts.capacity, limits, budget.share(1 / 4))
    plan = bounds.plan(problem, first_fit.complete(state))
    if plan.unplaced > plan.least_unplaced:
        tightly = first_fit.complete(packing.Packing(problem, preferred.host_of))
        plan = min(plan, bounds.plan(problem, tightly), key=lambda each: each.unplaced)
    if plan.unplaced > plan.least_unplaced:
        plan = min(plan, solve(problem, budget), key=lambda each: each.unplaced)
    return plan


def _with_grace(budget: Budget) -> Budget:
    return Budget(budget.remaining + first_fit.GRACE_SECONDS)
