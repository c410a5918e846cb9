"""The default solver. It stops as soon as a bound proves its plan optimal, or when time is up.

1. First Fit Decreasing gives a plan at once, which often meets a simple bound. For many small VMs,
   Worst Fit Decreasing gives a better one.
2. The pattern LP and local search run interleaved, on a reduced problem.
3. A small problem that they do not solve soon goes to the exact integer program.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing, portfolio, reduction, worst_fit
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.paper import ilp
from vbp_scheduler.solvers.search import cheaper_hosts

_SMALL_VM_COUNT = 30  # up to this many VMs, the integer program is tried
_LARGE_VM_COUNT, _MANY_VMS_PER_HOST = 2000, 12
_MAX_MASKS = 500  # Worst Fit compares every two rows of ``allowed``
_SLICES_PER_VM_BEFORE_EXACT = 8
_EXACT_SHARE = 0.4  # of the budget, for the integer program


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    best = _first_plan(problem, budget)
    if not _is_over(best, budget):
        reduced = reduction.reduce(problem)
        if best.unplaced and (reduced.merges_groups or reduced.pins_groups):
            _search_with_unplaced_vms(best, reduced, budget, seed)
        else:
            _search(best, reduced, budget, seed)
    return best.plan()


def _is_over(best: Incumbent, budget: Budget) -> bool:
    return best.proved or budget.expired


def _is_large(best: Incumbent) -> bool:
    """Say whether the searches, which gain a host at a time, would be slow to reach the bound."""
    vms, masks = best.problem.vm_count, len(best.problem.allowed)
    return vms >= max(_LARGE_VM_COUNT, _MANY_VMS_PER_HOST * best.hosts_used) and masks <= _MAX_MASKS


def _first_plan(problem: model.Problem, budget: Budget) -> Incumbent:
    """Return the best of a few First Fit orders."""
    best = Incumbent(problem, first_fit.decreasing(problem, budget))
    if problem.has_costs and not best.proved:
        best.offer(cheaper_hosts.exchange(problem, best.host_of, budget))
    if best.unplaced > best.least_unplaced and not budget.expired:
        # If some VMs are unplaced, other orders often place more.
        state = packing.Packing(problem)
        smallest_first = first_fit.largest_first(problem, state.unplaced)[::-1]
        first_fit.fill(state, smallest_first, packing.hosts_by_size(problem), budget)
        best.offer(state.host_of)
        if not budget.expired:
            best.offer(first_fit.solve(problem, budget, 0).host_of)
    return best


def _search(best: Incumbent, reduced: reduction.Reduced, budget: Budget, seed: int) -> None:
    """Improve ``best`` by searching the reduced problem."""
    reduced_best = _first_plan(reduced.problem, budget)
    if _is_large(reduced_best) and not _is_over(reduced_best, budget):
        reduced_best.offer(worst_fit.decreasing(reduced.problem, budget))
    searches = portfolio.Portfolio(reduced_best, budget, np.random.default_rng(seed))
    searches.run_briefly()
    if not budget.quick:
        if best.problem.vm_count <= _SMALL_VM_COUNT:
            searches.run(_SLICES_PER_VM_BEFORE_EXACT * best.problem.vm_count)
            _carry_over(reduced_best, reduced, best)
            _search_exactly(best, budget.step(_EXACT_SHARE), seed)
        if not best.proved:
            searches.run()
    _carry_over(reduced_best, reduced, best)


def _search_with_unplaced_vms(
    best: Incumbent, merged: reduction.Reduced, budget: Budget, seed: int
) -> None:
    """Search when there are affinity groups and not all VMs are placed.

    A merged group counts as one VM, which misleads a search for the most VMs placed. So if more VMs
    might still fit after a first search, the second one does not merge groups.
    """
    _search(best, merged, budget.step(1 / 3), seed)
    if not _is_over(best, budget):
        could_place_more = best.unplaced > best.least_unplaced
        reduced = reduction.reduce(best.problem, merge_groups=False) if could_place_more else merged
        _search(best, reduced, budget.step(1 / 2), seed)
    if not _is_over(best, budget) and not budget.quick:
        _search_exactly(best, budget, seed)


def _carry_over(reduced_best: Incumbent, reduced: reduction.Reduced, best: Incumbent) -> None:
    """Give ``best`` the reduced problem's plan, and its bounds if they hold for the original."""
    host_of = reduced.expand(reduced_best.host_of)
    # Part of an affinity group may fit where the whole does not, which the reduction cannot see.
    loses_plans = reduced.pins_groups or (reduced.merges_groups and reduced_best.unplaced > 0)
    if loses_plans:
        best.offer(first_fit.complete(packing.Packing(best.problem, host_of)))
    else:
        best.offer(host_of)
        hosts_needed = reduced_best.lower_bound + reduced.hosts_in_use_left_out
        least_unplaced = reduced_best.least_unplaced + reduced.vms_left_out
        best.accept_bounds(
            hosts_needed, least_unplaced, reduced.whole_cost(reduced_best.least_cost)
        )


def _search_exactly(best: Incumbent, budget: Budget, seed: int) -> None:
    plan = ilp.improve(best.plan(), budget, seed)
    best.offer(plan.host_of)
    best.accept_bounds(plan.lower_bound, plan.least_unplaced, plan.least_cost)
