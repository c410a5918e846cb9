"""The most valuable ways to fill hosts at given prices: the pattern LP's pricing step.

Start with ``task``, the question and the form of its answer. ``best_fillings`` below chooses among
dynamic programming (``grid``) and two beam searches (``by_kind`` and ``by_item``).
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing
from vbp_scheduler.solvers.patterns.knapsack import by_item, by_kind, grid
from vbp_scheduler.solvers.patterns.knapsack.task import Fillings, Task

_NEGLIGIBLE_PRICE = 1e-9
# About what a beam search costs for one kind, in the cells that grid.work counts.
_CELLS_PER_KIND = 300_000
_KINDS_PER_SPACE = 8
# For the estimate of a search's seconds.
_SECONDS_PER_CELL, _SECONDS_PER_ITEM, _LEAST_ITEMS = 1.5e-9, 4e-6, 200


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
    return Fillings(found.space, counts, found.upper_bound + ignored, found.seconds)


def _search(task: Task, effort: int) -> Fillings:
    kinds, spaces = len(task.sizes), len(task.free)
    cells = grid.work(task)
    has_small_grid = cells <= _CELLS_PER_KIND * effort * min(kinds, 50)
    grid_seconds = cells * _SECONDS_PER_CELL
    if kinds < _KINDS_PER_SPACE * spaces or not by_item.suits(task):
        if has_small_grid:
            return dataclasses.replace(grid.fill(task), seconds=grid_seconds)
        seconds = _CELLS_PER_KIND * effort * kinds * _SECONDS_PER_CELL
        return dataclasses.replace(by_kind.fill(task, effort), seconds=seconds)
    # One filling a space would take hundreds of rounds to cover so many kinds.
    varied = by_item.fill(task, effort)
    depth = varied.counts.sum(axis=1).max(initial=1)
    seconds = float(_SECONDS_PER_ITEM * effort * (kinds + _LEAST_ITEMS) * spaces * depth)
    if not has_small_grid:
        return dataclasses.replace(varied, seconds=seconds)
    exact = grid.fill(task)
    space, counts = np.append(exact.space, varied.space), np.vstack((exact.counts, varied.counts))
    return Fillings(space, counts, exact.upper_bound, seconds + grid_seconds)
