"""A grid over free space, small enough to hold a value for every point.

Flavors usually share a large divisor, such as 2 vCPUs and 4 GB, and then the grid is exact.
Otherwise sizes are rounded to cells, and values between points are interpolated. Only prices see
rounded sizes: whether a VM fits is always decided on the true ones.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing

MOST_CELLS = 30_000  # more round odd sizes less, and make each refresh of the prices slower
# Each further axis prices one more resource, and leaves fewer cells to the others.
_MOST_AXES = 4
_LEAST_INFLUENCE = 0.01  # the share of the load that a resource must limit to get an axis
_UNITS_TRIED = 32  # flavors whose sizes are tried as cell lengths: less rounding, against time


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    columns: model.Ints  # the resource of each axis
    divisor: model.Ints  # of all flavors: a remainder is of no use to any
    unit: model.Floats  # the length of a cell
    shape: tuple[int, ...]

    @property
    def top(self) -> model.Floats:
        return np.maximum(np.array(self.shape) - 1, 1) * self.unit

    def cells(self, amounts: model.Ints) -> model.Ints:
        """Round rows of amounts to the nearest points."""
        return np.rint(self._position(amounts.T[self.columns])).T.astype(np.int64)

    def points(self, resources: int) -> model.Ints:
        """List the amounts at every point; resources without an axis are plentiful."""
        amounts = np.full((math.prod(self.shape), resources), model.MAX_AMOUNT)
        steps = np.indices(self.shape).reshape(len(self.shape), -1).T
        amounts[:, self.columns] = np.ceil(steps * self.unit)
        return amounts

    def read(self, tables: model.Floats, amounts: model.Ints) -> model.Floats:
        """Look up amounts, given axis by axis, in tables that lie side by side on the last axis."""
        position = self._position(amounts)
        corner = position.astype(np.int64)
        strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))])
        index = np.zeros_like(corner[0])
        for steps, stride in zip(corner, strides):
            index += steps * stride
        tables = tables.reshape(-1, tables.shape[-1])
        value = tables.take(index, axis=0)
        if (self.unit == self.divisor).all():
            return value
        # Walk to the far corner, the longest way first. Unlike averaging all corners, this keeps
        # the ridge on which two resources run out together.
        part = position - corner
        axes = np.argsort(-part, axis=0, kind="stable")
        last = value
        for axis, length in zip(axes, np.take_along_axis(part, axes, 0)):
            index = index + strides[axis] * (length > 0)
            here = tables.take(index, axis=0)
            value, last = value + length[..., None] * (here - last), here
        return value

    def _position(self, amounts: model.Ints) -> model.Floats:
        position = np.empty(amounts.shape)
        for axis, divisor in enumerate(self.divisor.tolist()):
            steps = amounts[axis] // divisor
            np.minimum(
                steps * (divisor / self.unit[axis]), self.shape[axis] - 1, out=position[axis]
            )
        return position


def fit(sizes: model.Ints, volume: model.Floats, capacity: model.Ints) -> Grid:
    """Lay a grid over these hosts, most exact for the flavors of the largest ``volume``."""
    columns = _limiting_resources(sizes, volume, capacity)
    copies = packing.copies_that_fit(capacity[:, None], sizes).max(axis=0)
    # Far more disk than any filling can use is as good as just enough.
    usable = len(columns) * (sizes * copies[:, None].astype(float)).max(axis=0)
    top = np.minimum(capacity.max(axis=0), usable)[columns]
    divisor = np.gcd.reduce(sizes[:, columns], axis=0)
    unit, shape, cells = divisor.astype(float), [0] * len(columns), float(MOST_CELLS)
    for done, axis in enumerate(np.argsort(top / divisor, kind="stable")):
        points = int(cells ** (1 / (len(columns) - done)))
        if top[axis] // divisor[axis] >= points:
            unit[axis] = _best_unit(sizes[:, columns[axis]], volume, top[axis] / (points - 1))
        shape[axis] = math.ceil(top[axis] // divisor[axis] * divisor[axis] / unit[axis]) + 1
        cells /= shape[axis]
    return Grid(columns, divisor, unit, tuple(shape))


def _limiting_resources(
    sizes: model.Ints, volume: model.Floats, capacity: model.Ints
) -> model.Ints:
    """Choose the resources that most often decide how many of a flavor a host takes."""
    share = sizes / np.maximum(capacity[:, None], 1e-9)
    tightest = (share >= share.max(axis=2, keepdims=True)) & (sizes > 0)
    influence = volume @ tightest.mean(axis=0) / volume.sum()
    most = np.argsort(-influence, kind="stable")[:_MOST_AXES]
    return np.sort(most[influence[most] >= min(_LEAST_INFLUENCE, influence.max())])


def _best_unit(sizes: model.Ints, volume: model.Floats, least: float) -> float:
    """Choose a cell length of ``least`` or more on whose multiples the flavors nearly fall."""
    heavy = sizes[np.argsort(-volume, kind="stable")[:_UNITS_TRIED]]
    heavy = heavy[heavy >= least]
    parts = (heavy // least)[:, None] - np.arange(4)
    units = np.append((heavy[:, None] / np.maximum(parts, 1)).ravel(), least)
    units = np.unique(units[units < 2 * least])
    cells = sizes / units[:, None]
    error = np.abs(cells - np.rint(cells)) * units[:, None] / np.maximum(sizes, 2 * least)
    return float(units[(error @ volume).argmin()])
