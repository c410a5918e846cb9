"""Cheap upper bounds on the price that a space can still take, used to prune a search."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers.patterns.knapsack.task import Task


class CompletionBound:
    """Bounds the price that the kinds from some step of ``order`` on can add to a space.

    Weigh the resources in any way. If no kind pays more than r for a unit of weighted size, then a
    space holds a price of at most r times its weighted size. Several weightings are tried. Example:
    if no kind pays more than 0.1 for a vCPU, then 12 free vCPUs add at most 1.2.
    """

    def __init__(self, task: Task, order: model.Ints) -> None:
        scale = task.free.max(axis=0, initial=1)
        sizes, prices = task.sizes[order] / scale, task.prices[order]
        fitted = np.maximum(np.linalg.lstsq(sizes, prices, rcond=None)[0], 0)
        fitted /= max(fitted.sum(), 1e-12)
        axes = np.eye(len(scale))
        weights = np.vstack((axes, (axes + fitted) / 2, fitted, axes.mean(axis=0)))
        weighted = sizes @ weights.T
        # A kind of no weighted size is not limited by room: count all of it instead.
        rate = np.divide(prices[:, None], weighted, out=np.zeros_like(weighted), where=weighted > 0)
        all_of_kind = task.limits[:, order] * prices
        self._weights = weights / scale
        self._rate = _from_each_step(np.maximum, rate)
        self._weightless = _from_each_step(np.add, (weighted == 0) * all_of_kind.max(0)[:, None])
        self._everything = _from_each_step(np.add, all_of_kind.T)

    def most(self, step: int, space: model.Ints, left: model.Ints) -> model.Floats:
        rates = self._weights * self._rate[step][:, None]
        by_room = rates @ left.T + self._weightless[step][:, None]
        return np.minimum(by_room.min(axis=0), self._everything[step, space])


def _from_each_step(combine: np.ufunc, per_step: model.Floats) -> model.Floats:
    """Combine the rows from each one to the last; a final row of zeros stands for no rows."""
    padded = np.vstack((per_step, np.zeros(per_step.shape[1])))
    return combine.accumulate(padded[::-1])[::-1]
