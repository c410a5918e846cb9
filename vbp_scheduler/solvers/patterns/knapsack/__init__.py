"""The most valuable ways to fill hosts at given prices: the pattern LP's pricing step.

Start with ``task``, the question and the form of its answer. ``best_fillings`` below chooses among
dynamic programming (``grid``) and two beam searches (``by_kind`` and ``by_item``).
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing
from vbp_scheduler.solvers.patterns.knapsack import by_item, by_kind, grid
from vbp_scheduler.solvers.patterns.knapsack.task import Fillings, Task

_NEGLIGIBLE_PRICE = 1e-9
# About what a beam search costs for one kind, in the cells that grid.work counts.
_CELLS_PER_KIND = 300_000
_KINDS_PER_SPACE = 8


def best_fillings(
    sizes: model.Ints,
    prices: model.Floats,
    free: model.Ints,
    limits: model.Ints,
    effort: int = 1,
    thresholds: model.Floats | None = None,
) -> Fillings:
    """Fill each row of ``free``; ``limits`` caps each kind, in all spaces or in each.

    Fillings worth less than a space's threshold may be missed; that is then its upper bound.
    Time grows in step with ``effort``, and the answer does not depend on the clock.
    """
    limits = np.minimum(limits, packing.copies_that_fit(free[:, None], sizes))
    wanted = (prices > _NEGLIGIBLE_PRICE) & limits.any(axis=0)
    ignored = np.dot(limits[:, ~wanted], np.maximum(prices[~wanted], 0))
    if not wanted.any():
        return Fillings(np.arange(len(free)), np.zeros_like(limits), ignored)

    thresholds = np.zeros(len(free)) if thresholds is None else thresholds
    found = _search(
        Task(sizes[wanted], prices[wanted], free, limits[:, wanted], thresholds), effort
    )
    counts = np.zeros((len(found.space), len(sizes)), dtype=np.int64)
    counts[:, wanted] = found.counts
    return Fillings(found.space, counts, found.upper_bound + ignored)


def _search(task: Task, effort: int) -> Fillings:
    kinds, spaces = len(task.sizes), len(task.free)
    has_small_grid = grid.work(task) <= _CELLS_PER_KIND * effort * min(kinds, 50)
    if kinds < _KINDS_PER_SPACE * spaces or not by_item.suits(task):
        return grid.fill(task) if has_small_grid else by_kind.fill(task, effort)
    # One filling a space would take hundreds of rounds to cover so many kinds.
    varied = by_item.fill(task, effort)
    if not has_small_grid:
        return varied
    exact = grid.fill(task)
    space, counts = np.append(exact.space, varied.space), np.vstack((exact.counts, varied.counts))
    return Fillings(space, counts, exact.upper_bound)
