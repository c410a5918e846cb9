"""Where hosts cost different amounts: choose the cheapest hosts that no bound rules out.

The pattern LP may pay for a part of a host, so its bound is seldom met. But each bound is also a
condition on the hosts of any plan: together they must be worth the price of the VMs. A small
integer program finds the cheapest whole numbers of hosts that meet all such conditions, which is
a better bound. Then either the LP shows that these hosts cannot hold the VMs, which gives one more
condition (Benders' decomposition), or a search tries to fill them, and succeeds with a proof.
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

# With more kinds, hosts come in such fine steps that whole numbers add little to the LP's bound.
MOST_HOST_KINDS = 100
_NODES = 300  # of one integer program: beyond them, its bound hardly moves
_ROUNDS = 60  # of one LP
_TURNS = 150  # to fill one choice of hosts
_EFFORT = 4
_FIRST_MARGIN = 0.08  # local search nearly always fills hosts with this much to spare
_TOLERANCE = 1e-6


def search(
    best: Incumbent,
    merged: kinds.Merged,
    budget: Budget,
    fill: Callable[[Incumbent], Iterator[None]],
) -> Iterator[None]:
    """Improve the incumbent and its bound. ``fill`` searches a problem without costs."""
    each = merged.kinds()
    lp = pattern_lp.PatternLP(each, host_costs=np.zeros(len(each.free)), penalty=1)
    tried: set[bytes] = set()
    while (counts := _cheapest(best, merged, budget)) is not None and counts.tobytes() not in tried:
        tried.add(counts.tobytes())
        yield
        lp.set_counts(each.vm_counts, counts)
        if not (yield from _refute(best, merged, lp, budget)):
            yield from _fill(best, _hosts(merged, counts), budget, fill)


def search_with_margin(
    best: Incumbent, merged: kinds.Merged, budget: Budget, rng: np.random.Generator
) -> Iterator[None]:
    """For many sizes, where the bounds stay loose: pack all VMs anew, on hosts with a margin."""
    margin = _FIRST_MARGIN
    while not best.unplaced and (counts := _cheapest(best, merged, budget, margin)) is not None:
        yield
        hosts = _hosts(merged, counts)
        if best.problem.costs[hosts].sum() < best.cost:
            fitted = yield from local_search.pack_anew(best, hosts, budget, rng)
            margin *= 0.7 if fitted else 2
        else:
            margin = max(margin * rng.uniform(0.7, 0.95), _TOLERANCE)


def _hosts(merged: kinds.Merged, counts: model.Ints) -> model.Ints:
    return np.flatnonzero(rows.rank_within(merged.host_kind) < counts[merged.host_kind])


def _cheapest(
    best: Incumbent, merged: kinds.Merged, budget: Budget, margin: float = 0.0
) -> model.Ints | None:
    """Return how many hosts of each kind to use, so that they are worth ``margin`` too much.

    Without a margin, tell the incumbent what that proves.
    """
    problem = best.problem
    _, hosts, counts = np.unique(merged.host_kind, return_index=True, return_counts=True)
    is_empty, placed = ~problem.in_use[hosts], problem.vm_count - best.unplaced
    worth, needed = [np.ones(len(hosts))], [float(best.lower_bound)]
    for proof in best.proofs:
        if (price := proof.price(placed)) > 0:
            # Hosts of one kind can differ for a proof that knows their groups' residents.
            values = np.zeros(len(hosts))
            np.maximum.at(values, merged.host_kind, proof.values)
            # Rounding small values up only loosens, where HiGHS would take them for zero.
            values = np.minimum(values / price, 1) * placed
            worth.append(np.where(values > 0, np.maximum(values, _TOLERANCE), 0))
            needed.append(placed * (1 + margin - _TOLERANCE))
    matrix = np.array(worth)
    lower = needed - matrix @ (counts * ~is_empty)
    program = highs.Program(lower, np.full(len(lower), highs.INFINITY), mip_max_nodes=_NODES)
    program.add_columns(problem.costs[hosts], matrix, counts * is_empty, integer=True)
    outcome = program.solve(budget)
    if not margin and math.isfinite(outcome.bound):
        least = problem.cheapest(0) + highs.whole_bound(outcome.bound)
        if least <= best.cost:  # or else there was numerical trouble
            best.trust(0, 0, least)
    if outcome.values is None:
        return counts if margin else None  # all hosts together have less of a margin
    return np.where(is_empty, np.rint(outcome.values).astype(np.int64), counts)


def _refute(
    best: Incumbent, merged: kinds.Merged, lp: pattern_lp.PatternLP, budget: Budget
) -> Generator[None, None, bool]:
    """Look for prices at which the LP's hosts are worth less than the VMs."""
    each, problem = lp.kinds, best.problem
    for solved in itertools.islice(lp.rounds(budget, _EFFORT), _ROUNDS):
        yield
        if solved.objective <= best.unplaced + _TOLERANCE:
            return False
    else:
        if budget.expired:
            return False
    values = knapsack.best_fillings(each.sizes, solved.prices, each.free, each.limits, _EFFORT)
    budget.spend(values.seconds)
    worth = values.upper_bound
    proof = bounds.Bound(solved.prices[merged.vm_kind], worth[merged.host_kind], problem.in_use)
    best.learn(proof)
    return bool(worth @ lp.hosts_left < proof.price(problem.vm_count - best.unplaced))


def _fill(
    best: Incumbent, hosts: model.Ints, budget: Budget, fill: Callable[[Incumbent], Iterator[None]]
) -> Iterator[None]:
    part = reduction.part(best.problem, np.arange(best.problem.vm_count), hosts, with_costs=False)
    inner = Incumbent(part, first_fit.decreasing(part, budget))
    turns = itertools.islice(fill(inner), _TURNS)
    while inner.least_unplaced <= best.unplaced < inner.unplaced and next(turns, True) is None:
        yield
    state = packing.Packing(best.problem, np.append(hosts, model.UNPLACED)[inner.host_of])
    best.offer(cheaper_hosts.exchange(best.problem, first_fit.complete(state, budget), budget))
    yield
