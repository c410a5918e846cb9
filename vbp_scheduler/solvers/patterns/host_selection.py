"""For hosts of unequal cost: choose the cheapest set of hosts that no bound rules out.

The pattern LP may pay for a fraction of a host, so its bound is seldom met. But each bound is also
a condition on the hosts of any plan: their values must add up to the price of the VMs. A small
integer program finds the cheapest whole numbers of hosts that meet all such conditions, which is a
better bound. Then either the LP shows that these hosts cannot hold the VMs, which adds a condition
(Benders' decomposition), or a search tries to fill them. If it succeeds, the plan is optimal.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, first_fit, highs, kinds, packing, reduction, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.patterns import knapsack, pattern_lp
from vbp_scheduler.solvers.search import cheaper_hosts, local_search

# With more kinds of host, whole numbers add little to the LP's bound.
MAX_HOST_KINDS = 100
_NODES = 300  # the limit for one integer program, beyond which its bound hardly moves
_ROUNDS = 60  # the limit for one LP
_SLICES = 150  # the limit for filling one set of hosts
_THOROUGHNESS = 4
_FIRST_MARGIN = 0.08  # local search nearly always fills hosts with this much to spare
_TOLERANCE = 1e-6


def search(
    best: Incumbent,
    merged: kinds.Merged,
    budget: Budget,
    fill: Callable[[Incumbent], Iterator[None]],
) -> Iterator[None]:
    """Improve the incumbent and its bound. ``fill`` searches a problem without costs."""
    problem_kinds = merged.kinds()
    lp = pattern_lp.PatternLP(
        problem_kinds, host_costs=np.zeros(len(problem_kinds.free)), penalty=1
    )
    tried: set[bytes] = set()
    while (counts := _cheapest(best, merged, budget)) is not None and counts.tobytes() not in tried:
        tried.add(counts.tobytes())
        yield
        lp.set_counts(problem_kinds.vm_counts, counts)
        if not (yield from _refute(best, merged, lp, budget)):
            yield from _fill(best, _hosts(merged, counts), budget, fill)


def search_with_margin(
    best: Incumbent, merged: kinds.Merged, budget: Budget, rng: np.random.Generator
) -> Iterator[None]:
    """Repack all VMs on the cheapest hosts that have a margin of spare room.

    This is for many distinct sizes, where the bounds stay loose. The margin shrinks after a success
    and grows after a failure.
    """
    margin = _FIRST_MARGIN
    while not best.unplaced and (counts := _cheapest(best, merged, budget, margin)) is not None:
        yield
        hosts = _hosts(merged, counts)
        if best.problem.costs[hosts].sum() < best.cost:
            fitted = yield from local_search.repack(best, hosts, budget, rng)
            margin *= 0.7 if fitted else 2
        else:
            margin = max(margin * rng.uniform(0.7, 0.95), _TOLERANCE)


def _hosts(merged: kinds.Merged, counts: model.Ints) -> model.Ints:
    return np.flatnonzero(rows.rank_within(merged.host_kind) < counts[merged.host_kind])


def _cheapest(
    best: Incumbent, merged: kinds.Merged, budget: Budget, margin: float = 0.0
) -> model.Ints | None:
    """Return how many hosts of each kind to use, so that they meet every bound plus ``margin``.

    Without a margin, their cost is a lower bound, which the incumbent is given.
    """
    problem = best.problem
    _, hosts, counts = np.unique(merged.host_kind, return_index=True, return_counts=True)
    is_empty, placed = ~problem.in_use[hosts], problem.vm_count - best.unplaced
    conditions, needed = [np.ones(len(hosts))], [float(best.lower_bound)]
    for proof in best.proofs:
        if (price := proof.price(placed)) > 0:
            # Hosts of one kind can differ for a proof that knows their groups' residents.
            values = np.zeros(len(hosts))
            np.maximum.at(values, merged.host_kind, proof.values)
            # Rounding small values up only loosens, where HiGHS would take them for zero.
            values = np.minimum(values / price, 1) * placed
            conditions.append(np.where(values > 0, np.maximum(values, _TOLERANCE), 0))
            needed.append(placed * (1 + margin - _TOLERANCE))
    matrix = np.array(conditions)
    lower = needed - matrix @ (counts * ~is_empty)
    program = highs.Program(lower, np.full(len(lower), highs.INFINITY), mip_max_nodes=_NODES)
    program.add_columns(problem.costs[hosts], matrix, counts * is_empty, integer=True)
    result = program.solve(budget)
    if not margin and math.isfinite(result.bound):
        least = problem.cheapest(0) + highs.whole_bound(result.bound)
        if least <= best.cost:  # or else there was numerical trouble
            best.accept_bounds(0, 0, least)
    if result.values is None:
        return counts if margin else None  # even all hosts together do not have that margin
    return np.where(is_empty, np.rint(result.values).astype(np.int64), counts)


def _refute(
    best: Incumbent, merged: kinds.Merged, lp: pattern_lp.PatternLP, budget: Budget
) -> Generator[None, None, bool]:
    """Try to prove that the LP's hosts cannot hold the VMs, and return whether that succeeded."""
    problem_kinds, problem = lp.kinds, best.problem
    for solved in itertools.islice(lp.rounds(budget, _THOROUGHNESS), _ROUNDS):
        yield
        if solved.objective <= best.unplaced + _TOLERANCE:
            return False
    else:
        if budget.expired:
            return False
    fillings = knapsack.best_fillings(
        problem_kinds.sizes, solved.prices, problem_kinds.free, problem_kinds.limits, _THOROUGHNESS
    )
    budget.spend(fillings.seconds)
    host_values = fillings.upper_bound
    proof = bounds.Bound(
        solved.prices[merged.vm_kind], host_values[merged.host_kind], problem.in_use
    )
    best.add_bound(proof)
    return bool(host_values @ lp.hosts_left < proof.price(problem.vm_count - best.unplaced))


def _fill(
    best: Incumbent, hosts: model.Ints, budget: Budget, fill: Callable[[Incumbent], Iterator[None]]
) -> Iterator[None]:
    """Search for a plan on just these hosts, and offer it to the incumbent."""
    part = reduction.part(best.problem, np.arange(best.problem.vm_count), hosts, with_costs=False)
    part_best = Incumbent(part, first_fit.decreasing(part, budget))
    slices = itertools.islice(fill(part_best), _SLICES)
    while (
        part_best.least_unplaced <= best.unplaced < part_best.unplaced
        and next(slices, True) is None
    ):
        yield
    state = packing.Packing(best.problem, np.append(hosts, model.UNPLACED)[part_best.host_of])
    best.offer(cheaper_hosts.exchange(best.problem, first_fit.complete(state, budget), budget))
    yield
