"""What a host's free space is worth, in hosts."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.prices.grid import Grid
from vbp_scheduler.ranking.trial import Trial

_TIE_BREAK = 1e-3  # enough to outweigh rounding in the prices, too little to outweigh a price


@dataclasses.dataclass(frozen=True, eq=False)
class Values:
    """The worth of every free space under each of several forecasts.

    An empty host is worth at least its cost, since leaving it empty saves that.
    """

    grid: Grid
    tables: model.Floats  # the grid's axes, and then the forecasts

    def loss(self, trial: Trial) -> model.Floats:
        """A VM's loss is the worth of the free space before, less its worth after."""
        grid, forecasts = self.grid, self.tables.shape[-1]
        left = trial.left[grid.columns]
        worth = grid.read(self.tables, left)
        np.maximum(worth[0], (trial.cost * trial.is_empty)[:, None], out=worth[0])
        loss = (worth[:-1] - worth[1:]) @ np.full(forecasts, 1 / forecasts)
        # Among equals, the tightest host in use or else the largest empty one.
        room = _TIE_BREAK * np.minimum(left[:, 0] / grid.top[:, None], 1).sum(axis=0)
        loss[0] += np.where(trial.is_empty, -room, room)
        return loss

    def blend(self, older: Values, resources: int, share: float) -> Values:
        """Mix in a ``share`` of older values, which may lie on another grid."""
        grid, tables = self.grid, older.tables
        if grid.shape != older.grid.shape or not all(
            np.array_equal(getattr(grid, name), getattr(older.grid, name))
            for name in ("columns", "unit")
        ):
            points = grid.points(resources).T[older.grid.columns]
            tables = older.grid.read(older.tables, points).reshape(self.tables.shape)
        return Values(grid, (1 - share) * self.tables + share * tables)


def best_fillings(shape: tuple[int, ...], sizes: model.Ints, prices: model.Floats) -> model.Floats:
    """Return, for every point of a grid, the highest total price of items that fit in it."""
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
