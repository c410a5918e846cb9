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

MAX_CELLS = 30_000  # more cells round odd sizes less, and make each refresh of the prices slower
# Each further axis prices one more resource, and leaves fewer cells to the others.
_MAX_AXES = 4
_MIN_INFLUENCE = 0.01  # a resource gets an axis if it limits at least this share of the load
_UNITS_TRIED = 32  # the sizes of this many flavors are tried as the length of a cell


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced points along each of a few resources, from no free room to a whole host."""

    columns: model.Ints  # the resource of each axis
    divisor: model.Ints  # for each axis, the greatest common divisor of the flavors' sizes
    unit: model.Floats  # for each axis, the length of a cell
    shape: tuple[int, ...]

    @property
    def top(self) -> model.Floats:
        """The amount at the last point of each axis."""
        return np.maximum(np.array(self.shape) - 1, 1) * self.unit

    def cells(self, amounts: model.Ints) -> model.Ints:
        """Round rows of amounts to the nearest points."""
        return np.rint(self._position(amounts.T[self.columns])).T.astype(np.int64)

    def points(self, resources: int) -> model.Ints:
        """Return a row of amounts for every point. Resources without an axis are unlimited."""
        amounts = np.full((math.prod(self.shape), resources), model.MAX_AMOUNT)
        steps = np.indices(self.shape).reshape(len(self.shape), -1).T
        amounts[:, self.columns] = np.ceil(steps * self.unit)
        return amounts

    def read(self, tables: model.Floats, amounts: model.Ints) -> model.Floats:
        """Look up amounts of free room in several tables at once, interpolating between points.

        :param tables: has the grid's axes, and a last axis that tells the tables apart.
        :param amounts: has an entry for each axis of the grid as its first dimension.
        :return: the remaining dimensions of ``amounts``, and then a value for each table.
        """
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
        # Simplex interpolation: step from the cell's near corner to its far corner, along the axis
        # with the largest fraction first. Averaging all corners would flatten the ridge on which
        # two resources run out together.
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
    """Return a grid that spans hosts of this ``capacity``, for flavors of these ``sizes``.

    ``volume`` is each flavor's part of the load. The grid is most exact for the largest parts.
    """
    columns = _limiting_resources(sizes, volume, capacity)
    copies = packing.copies_that_fit(capacity[:, None], sizes).max(axis=0)
    # An axis ends at the most that any set of flavors can use, even if hosts have far more.
    usable = len(columns) * (sizes * copies[:, None].astype(float)).max(axis=0)
    top = np.minimum(capacity.max(axis=0), usable)[columns]
    divisor = np.gcd.reduce(sizes[:, columns], axis=0)
    unit, shape, cells = divisor.astype(float), [0] * len(columns), float(MAX_CELLS)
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
    most = np.argsort(-influence, kind="stable")[:_MAX_AXES]
    return np.sort(most[influence[most] >= min(_MIN_INFLUENCE, influence.max())])


def _best_unit(sizes: model.Ints, volume: model.Floats, least: float) -> float:
    """Choose the cell length, ``least`` or more, that rounds the flavors' sizes least."""
    heavy = sizes[np.argsort(-volume, kind="stable")[:_UNITS_TRIED]]
    heavy = heavy[heavy >= least]
    parts = (heavy // least)[:, None] - np.arange(4)
    units = np.append((heavy[:, None] / np.maximum(parts, 1)).ravel(), least)
    units = np.unique(units[units < 2 * least])
    cells = sizes / units[:, None]
    error = np.abs(cells - np.rint(cells)) * units[:, None] / np.maximum(sizes, 2 * least)
    return float(units[(error @ volume).argmin()])
