"""The most valuable ways to fill hosts at given prices: the pattern LP's pricing step."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing
from vbp_scheduler.solvers.knapsack import by_kind, grid
from vbp_scheduler.solvers.knapsack.task import Fillings, Task

_NEGLIGIBLE_PRICE = 1e-9
# About what a beam search costs for one kind, in the cells that grid.work counts.
_CELLS_PER_KIND = 300_000


def best_fillings(
    sizes: model.Ints,
    prices: model.Floats,
    free: model.Ints,
    limits: model.Ints,
    effort: int = 1,
) -> Fillings:
    """Fill each row of ``free``; ``limits`` caps each kind, in all spaces or in each.

    Time grows in step with ``effort``, and the answer does not depend on the clock.
    """
    limits = np.minimum(limits, packing.copies_that_fit(free[:, None], sizes))
    wanted = (prices > _NEGLIGIBLE_PRICE) & limits.any(axis=0)
    ignored = limits[:, ~wanted] @ np.maximum(prices[~wanted], 0)
    if not wanted.any():
        return Fillings(np.arange(len(free)), np.zeros_like(limits), ignored)

    task = Task(sizes[wanted], prices[wanted], free, limits[:, wanted])
    if grid.work(task) <= _CELLS_PER_KIND * effort * min(len(task.sizes), 50):
        found = grid.fill(task)
    else:
        found = by_kind.fill(task, effort)
    counts = np.zeros((len(found.space), len(sizes)), dtype=np.int64)
    counts[:, wanted] = found.counts
    return Fillings(found.space, counts, found.ceiling + ignored)
