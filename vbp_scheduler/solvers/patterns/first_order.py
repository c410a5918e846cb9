"""Roughly solve: minimise cost @ x subject to matrix @ x >= need and x >= 0.

This is the primal-dual hybrid gradient method, with diagonal step sizes and Halpern's averaging.
Fifty steps from a nearby start give prices that find patterns as well as exact ones do, in a tenth
of the time that the simplex method takes on a few hundred kinds of VM.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from vbp_scheduler import model

STEPS_PER_PASS = 50
_PRIMAL_WEIGHT = 2.0


def improve(
    cost: model.Floats,
    matrix: sparse.csc_array,
    need: model.Floats,
    penalty: model.Floats,
    start: tuple[model.Floats, model.Floats],
    passes: int,
) -> tuple[model.Floats, model.Floats]:
    """Move ``start``, a guess at x and at the duals, towards the optimum, and return both.

    A row may fall short of its need at a ``penalty`` for each unit, which caps its dual.
    """
    height, width = matrix.shape
    row, column = matrix.indices, np.repeat(np.arange(width), np.diff(matrix.indptr))
    weight = np.abs(matrix.data)
    x_step = _PRIMAL_WEIGHT / np.maximum(np.bincount(column, weight, width), 1)
    y_step = 1 / _PRIMAL_WEIGHT / np.maximum(np.bincount(row, weight, height), 1)
    # The matrix and its transpose, the costs and the needs, with the step sizes multiplied in.
    to_x = sparse.csr_array((matrix.data * x_step[column], row, matrix.indptr), (width, height))
    to_y = sparse.csc_array((matrix.data * y_step[row], row, matrix.indptr), (height, width))
    x_cost, y_need = x_step * cost, y_step * need

    point = np.concatenate(start)
    stepped, reflected = point.copy(), point.copy()
    x, y, next_x, next_y = point[:width], point[width:], stepped[:width], stepped[width:]
    reflected_x, reflected_y = reflected[:width], reflected[width:]
    for _ in range(passes):
        point[:] = anchor = stepped.copy()
        for step in range(STEPS_PER_PASS):
            np.maximum(x + to_x @ y - x_cost, 0, out=next_x)
            np.subtract(next_x + next_x, x, out=reflected_x)
            np.minimum(np.maximum(y + y_need - to_y @ reflected_x, 0), penalty, out=next_y)
            np.subtract(next_y + next_y, y, out=reflected_y)
            np.add(reflected, (anchor - reflected) / (step + 2), out=point)
    return next_x, next_y
