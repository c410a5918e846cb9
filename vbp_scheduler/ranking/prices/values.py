"""The value of a host's free room, in hosts, and the loss that follows from it."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.loss import Trial
from vbp_scheduler.ranking.prices.grid import Grid

_TIE_BREAK = 1e-3  # enough to outweigh rounding in the prices, too little to outweigh a price


@dataclasses.dataclass(frozen=True, eq=False)
class SpaceValues:
    """The value of every amount of free room, under each of several forecasts.

    An empty host's value is at least its cost, since leaving it empty saves that cost.
    """

    grid: Grid
    tables: model.Floats  # the grid's axes, and then the forecasts

    def loss(self, trial: Trial) -> model.Floats:
        """Return the value of the free room before each VM, less its value afterwards.

        This is a ``Loss`` function, averaged over the forecasts. Example: VMs of 8 vCPUs have a
        price of 0.25. A VM of 4 vCPUs loses 0.25 on a host in use with 8 free, and nothing on one
        with 12.
        """
        grid, forecasts = self.grid, self.tables.shape[-1]
        left = trial.left[grid.columns]
        value = grid.read(self.tables, left)
        np.maximum(value[0], (trial.cost * trial.is_empty)[:, None], out=value[0])
        loss = (value[:-1] - value[1:]) @ np.full(forecasts, 1 / forecasts)
        # Ties go to the fullest host in use, or else to the largest empty one.
        room = _TIE_BREAK * np.minimum(left[:, 0] / grid.top[:, None], 1).sum(axis=0)
        loss[0] += np.where(trial.is_empty, -room, room)
        return loss

    def blend(self, older: SpaceValues, resources: int, share: float) -> SpaceValues:
        """Mix in a ``share`` of older values, which may lie on another grid."""
        grid, tables = self.grid, older.tables
        if grid.shape != older.grid.shape or not all(
            np.array_equal(getattr(grid, name), getattr(older.grid, name))
            for name in ("columns", "unit")
        ):
            points = grid.points(resources).T[older.grid.columns]
            tables = older.grid.read(older.tables, points).reshape(self.tables.shape)
        return SpaceValues(grid, (1 - share) * self.tables + share * tables)


def best_fillings(shape: tuple[int, ...], sizes: model.Ints, prices: model.Floats) -> model.Floats:
    """Return, for every point of a grid, the highest total price of items that fit in it.

    This is an unbounded knapsack, solved by dynamic programming. Example: on one axis of 6 points,
    items of size 2 and 3 at prices 1 and 2 give [0, 0, 1, 2, 2, 3].
    """
    best = np.zeros(shape)
    for item in np.argsort(sizes.sum(axis=1), kind="stable"):
        size, price = sizes[item].tolist(), prices[item]
        if best[tuple(size)] >= price:  # smaller items pay as much for the same room
            continue
        while all(need < length for need, length in zip(size, shape)):  # 1, 2, 4, ... copies
            after = best[tuple(slice(need, None) for need in size)]
            before = best[tuple(slice(length - need) for need, length in zip(size, shape))]
            np.maximum(after, before + price, out=after)
            size, price = [2 * need for need in size], 2 * price
    return best
