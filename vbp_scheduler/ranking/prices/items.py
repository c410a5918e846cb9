"""Simplify flavors for the price LP: at most a few *items*, sized in whole cells of the grid."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.prices.grid import Grid
from vbp_scheduler.solvers import rows

MAX_ITEMS = 24  # more items tell flavors apart better, and make the LP slower
# A flavor that is small for the grid is represented by a bundle of several VMs: the smallest bundle
# that rounds to whole cells within this error. A larger bundle rounds better, but hides the gaps
# that only single VMs fit in.
_BUNDLES = np.array([1, 2, 3, 4, 6, 8])
_ROUNDING_ERROR = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Items:
    sizes: model.Ints  # a row per item, in cells
    item: model.Ints  # for each flavor, the item that represents it
    per_vm: model.Floats  # for each flavor, how many of that item one VM counts as

    def counts(self, vms: model.Floats) -> model.Floats:
        """Turn numbers of VMs, by flavor, into numbers of items."""
        return np.bincount(self.item, vms * self.per_vm, len(self.sizes)).astype(float)

    def vms_in(self, room: model.Ints, shares: model.Floats) -> float:
        """Count the VMs of a mix that use up one resource of ``room``, which is in cells."""
        need = self.counts(shares) @ self.sizes
        return float((np.maximum(room, 1) / np.maximum(need, 1e-9)).min())


def of_flavors(grid: Grid, sizes: model.Ints, shares: model.Floats) -> Items:
    """Return the items for flavors of these ``sizes`` and ``shares`` of the mix."""
    exact = sizes[:, grid.columns] / grid.unit
    cells = _in_whole_cells(exact, np.array(grid.shape) - 1)
    first, alike = rows.distinct(cells)
    parts = cells[first] / grid.shape
    length = (exact / grid.shape).sum(axis=1)
    kept = _representatives(parts, np.bincount(alike, shares * length).astype(float))
    item = _distance(parts[:, None], parts[kept]).argmin(axis=1)[alike]
    return Items(cells[first[kept]], item, length / parts[kept].sum(axis=1)[item])


def _in_whole_cells(exact: model.Floats, most: model.Ints) -> model.Ints:
    """Round each flavor's size to cells, bundling several VMs where one is too small for that."""
    smallest = exact / np.clip(exact.max(axis=1, keepdims=True), 1e-12, 1)
    bundles = smallest[:, None] * _BUNDLES[:, None]
    error = (np.abs(bundles - np.rint(bundles)) / most).sum(axis=2)
    error /= np.maximum((bundles / most).sum(axis=2), 1e-12)
    error[:, 1:][(bundles[:, 1:] > most / 4).any(axis=2)] = np.inf
    best = np.maximum(error, _ROUNDING_ERROR).argmin(axis=1)
    cells = np.minimum(np.rint(bundles[np.arange(len(exact)), best]), most).astype(np.int64)
    cells[~cells.any(axis=1)] = 1  # it needs only resources that have no axis
    return cells


def _representatives(parts: model.Floats, volume: model.Floats) -> model.Ints:
    """Choose the flavors that become items, and return their indexes.

    The largest comes first. Each next one has the highest product of its volume and its distance
    from those already chosen.
    """
    if len(parts) <= MAX_ITEMS:
        return np.arange(len(parts))
    kept = [int(parts.sum(axis=1).argmax())]
    gap = np.full(len(parts), np.inf)
    while len(kept) < MAX_ITEMS:
        gap = np.minimum(gap, _distance(parts, parts[kept[-1]]))
        kept.append(int((gap * (volume + 1e-12)).argmax()))
    return np.array(kept)


def _distance(one: model.Floats, other: model.Floats) -> model.Floats:
    return np.abs(one - other).sum(axis=-1) / (one + other).sum(axis=-1)
