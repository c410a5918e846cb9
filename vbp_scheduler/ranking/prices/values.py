"""What a host's free space is worth, in hosts."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.prices.grid import Grid


@dataclasses.dataclass(frozen=True, eq=False)
class Values:
    """The worth of every free space: on a host in use, and on an empty host.

    An empty host is worth at least 1, since leaving it empty saves a host.
    """

    grid: Grid
    tables: model.Floats

    def of(self, free: model.Ints, is_empty: model.Bools) -> model.Floats:
        """``free`` is given axis by axis, as the grid's ``columns`` say."""
        return self.grid.read(self.tables, is_empty, free)

    def blend(self, older: Values, resources: int, share: float) -> Values:
        """Mix in a ``share`` of older values, which may lie on another grid."""
        grid = self.grid
        if grid.shape == older.grid.shape and all(
            np.array_equal(getattr(grid, name), getattr(older.grid, name))
            for name in ("columns", "unit")
        ):
            tables = older.tables
        else:
            points = grid.points(resources).T[older.grid.columns]
            tables = np.array(
                [older.of(points, np.full(points.shape[1], e)) for e in (False, True)]
            )
        return Values(grid, (1 - share) * self.tables + share * tables.reshape(self.tables.shape))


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
