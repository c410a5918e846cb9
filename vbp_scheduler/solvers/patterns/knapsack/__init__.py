"""Find the most valuable ways to fill hosts at given prices: the pattern LP's pricing step.

A *space* is a host's free room, and a *filling* is a set of VMs that fit in it together. ``task``
has the types of the input and the result. ``best_fillings`` chooses among dynamic programming
(``grid``) and two beam searches (``by_kind`` and ``by_item``).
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
_SECONDS_PER_CELL, _SECONDS_PER_ITEM, _MIN_ITEMS = 1.5e-9, 4e-6, 200


def best_fillings(
    sizes: model.Ints,
    prices: model.Floats,
    free: model.Ints,
    limits: model.Ints,
    thoroughness: int = 1,
    thresholds: model.Floats | None = None,
) -> Fillings:
    """Return good fillings for each space, and an upper bound on the price of any filling.

    :param sizes: a row for each VM kind.
    :param prices: a price for each VM kind.
    :param free: a row for each space.
    :param limits: the most VMs of each kind in a space: one row for all spaces, or one for each.
    :param thoroughness: widens the search. Time grows in proportion, and the result does not depend
        on the clock.
    :param thresholds: for each space, a total price below which fillings may be missed. The upper
        bound is then the threshold.

    Example: sizes 6 and 4 at prices 0.7 and 0.4 fill a space of 10 best with one of each, for 1.1.
    """
    limits = np.minimum(limits, packing.copies_that_fit(free[:, None], sizes))
    wanted = (prices > _NEGLIGIBLE_PRICE) & limits.any(axis=0)
    ignored = np.dot(limits[:, ~wanted], np.maximum(prices[~wanted], 0))
    if not wanted.any():
        return Fillings(np.arange(len(free)), np.zeros_like(limits), ignored)

    thresholds = np.zeros(len(free)) if thresholds is None else thresholds
    fillings = _search(
        Task(sizes[wanted], prices[wanted], free, limits[:, wanted], thresholds), thoroughness
    )
    counts = np.zeros((len(fillings.space), len(sizes)), dtype=np.int64)
    counts[:, wanted] = fillings.counts
    return Fillings(fillings.space, counts, fillings.upper_bound + ignored, fillings.seconds)


def _search(task: Task, thoroughness: int) -> Fillings:
    kinds, spaces = len(task.sizes), len(task.free)
    cells = grid.work(task)
    has_small_grid = cells <= _CELLS_PER_KIND * thoroughness * min(kinds, 50)
    grid_seconds = cells * _SECONDS_PER_CELL
    if kinds < _KINDS_PER_SPACE * spaces or not by_item.suits(task):
        if has_small_grid:
            return dataclasses.replace(grid.fill(task), seconds=grid_seconds)
        seconds = _CELLS_PER_KIND * thoroughness * kinds * _SECONDS_PER_CELL
        return dataclasses.replace(by_kind.fill(task, thoroughness), seconds=seconds)
    # With one filling for each space, the LP would need hundreds of rounds to cover so many kinds.
    varied = by_item.fill(task, thoroughness)
    depth = varied.counts.sum(axis=1).max(initial=1)
    seconds = float(_SECONDS_PER_ITEM * thoroughness * (kinds + _MIN_ITEMS) * spaces * depth)
    if not has_small_grid:
        return dataclasses.replace(varied, seconds=seconds)
    exact = grid.fill(task)
    space, counts = np.append(exact.space, varied.space), np.vstack((exact.counts, varied.counts))
    return Fillings(space, counts, exact.upper_bound, seconds + grid_seconds)
