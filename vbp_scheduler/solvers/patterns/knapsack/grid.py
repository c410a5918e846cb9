"""Exact dynamic programming over every possible free space.

One table serves all spaces that have the same limits, so many unequal hosts take no more time
than the largest alone. The table is small when sizes share a large divisor, as flavors often do.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing, rows
from vbp_scheduler.solvers.patterns.knapsack.task import Fillings, Task

# What one numpy call costs, counted in table cells.
_CALL_CELLS = 4000


def work(task: Task) -> float:
    """Estimate the cost of ``fill`` in table cells visited."""
    cells = float(np.prod(task.free.max(axis=0) // _unit(task) + 1.0))
    limits, _ = _shared_limits(task)
    return float(np.ceil(np.log2(limits + 1)).sum()) * (cells + _CALL_CELLS)


def fill(task: Task) -> Fillings:
    unit = _unit(task)
    counts, upper_bound = np.zeros_like(task.limits), np.zeros(len(task.free))
    limits, table_of = _shared_limits(task)
    for table, limit in enumerate(limits):
        spaces = table_of == table
        counts[spaces], upper_bound[spaces] = _fill_from_one_table(
            task.sizes // unit, task.prices, task.free[spaces] // unit, limit
        )
    return Fillings(np.arange(len(task.free)), counts, upper_bound)


def _unit(task: Task) -> model.Ints:
    unit = np.gcd.reduce(task.sizes, axis=0)
    return np.where(unit > 0, unit, task.free.max(axis=0) + 1)


def _shared_limits(task: Task) -> tuple[model.Ints, model.Ints]:
    """Return the distinct rows of limits, after lifting those that room alone enforces."""
    only_room = task.limits >= packing.copies_that_fit(task.free[:, None], task.sizes)
    lifted = np.where(only_room, task.limits.max(axis=0), task.limits)
    first, table_of = rows.distinct(lifted)
    return lifted[first], table_of


def _fill_from_one_table(
    sizes: model.Ints, prices: model.Floats, free: model.Ints, limit: model.Ints
) -> tuple[model.Ints, model.Floats]:
    shape = (free.max(axis=0) + 1).tolist()
    best = np.zeros(shape)
    steps = []
    for kind, copies in _bundles(limit):
        size = (sizes[kind] * copies).tolist()
        if any(need >= length for need, length in zip(size, shape)):
            continue
        after = best[tuple(slice(need, None) for need in size)]
        before = best[tuple(slice(length - need) for need, length in zip(size, shape))]
        with_bundle = before + prices[kind] * copies
        steps.append((kind, copies, with_bundle > after))
        np.maximum(after, with_bundle, out=after)

    counts, left = np.zeros((len(free), len(sizes)), dtype=np.int64), free.copy()
    for kind, copies, taken in reversed(steps):
        rest = left - sizes[kind] * copies
        take = (rest >= 0).all(axis=1) & taken[tuple(np.maximum(rest, 0).T)]
        counts[take, kind] += copies
        left[take] = rest[take]
    return counts, best[tuple(free.T)]


def _bundles(limit: model.Ints) -> list[tuple[int, int]]:
    """Split each limit into 1, 2, 4, ... and a rest, whose subsets give every count up to it."""
    bundles = []
    for kind, left in enumerate(limit.tolist()):
        copies = 1
        while left:
            bundles.append((kind, min(copies, left)))
            left -= min(copies, left)
            copies *= 2
    return bundles
