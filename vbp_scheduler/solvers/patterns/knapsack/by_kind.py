"""Beam search that decides how many of each kind to take, largest kind first.

It suits few kinds in any number of dimensions, and fills all spaces at once. It is exact when the
beam never overflows; otherwise the upper bound covers what was dropped.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing, rows
from vbp_scheduler.solvers.patterns.knapsack.completion_bound import CompletionBound
from vbp_scheduler.solvers.patterns.knapsack.task import Fillings, Task

BEAM_STATES = 1000  # in the beams of all spaces together, at thoroughness 1
_MIN_WIDTH = 4
_MAX_CHOICES = 32  # counts tried for one kind, where a space takes hundreds
_FILLINGS = 12  # returned for all spaces together, or one for each


def fill(task: Task, thoroughness: int = 1) -> Fillings:
    """Solve the task. A state is a partial filling: its space, its room left and its value."""
    spaces = len(task.free)
    width = max(BEAM_STATES // spaces, _MIN_WIDTH) * thoroughness
    scale = task.free.max(axis=0, initial=1)
    order = np.argsort(-(task.sizes / scale).max(axis=1), kind="stable")
    completion = CompletionBound(task, order)

    space, left, value = np.arange(spaces), task.free, np.zeros(spaces)
    upper_bound = completion.most(0, space, left)
    dropped = np.zeros(spaces)
    history = []
    for step, kind in enumerate(order):
        size = task.sizes[kind]
        most = np.minimum(packing.copies_that_fit(left, size), task.limits[space, kind])
        if step == len(order) - 1:
            parent, copies = np.arange(len(space)), most
        else:
            skips = most >= _MAX_CHOICES
            bound = value[skips] + completion.most(step, space[skips], left[skips])
            np.maximum.at(dropped, space[skips], bound)
            parent, copies = _choices(most)
        space, left = space[parent], left[parent] - copies[:, None] * size
        value = value[parent] + copies * task.prices[kind]
        bound = value + completion.most(step + 1, space, left)

        keep = _promising(space, left, value, bound, spaces)
        beyond = rows.rank_within(space[keep], -bound[keep]) >= width
        np.maximum.at(dropped, space[keep[beyond]], bound[keep[beyond]])
        keep = keep[~beyond]
        space, left, value = space[keep], left[keep], value[keep]
        history.append((kind, parent[keep], copies[keep]))

    np.maximum.at(dropped, space, value)
    best = np.flatnonzero(rows.rank_within(space, -value) < max(_FILLINGS // spaces, 1))
    counts, state = np.zeros((len(best), len(order)), dtype=np.int64), best
    for kind, parent, copies in reversed(history):
        counts[:, kind], state = copies[state], parent[state]
    return Fillings(space[best], counts, np.minimum(upper_bound, dropped))


def _choices(most: model.Ints) -> tuple[model.Ints, model.Ints]:
    """Return pairs of a state and a count to try, from the state's ``most`` down to 0."""
    tries = np.minimum(most + 1, _MAX_CHOICES)
    parent = np.repeat(np.arange(len(most)), tries)
    fewer = rows.count_up(tries) * most[parent] // np.maximum(tries[parent] - 1, 1)
    return parent, most[parent] - fewer


def _promising(
    space: model.Ints, left: model.Ints, value: model.Floats, bound: model.Floats, spaces: int
) -> model.Ints:
    """Keep states that may still be the best, and of those with equal room the most valuable."""
    reached = np.zeros(spaces)
    np.maximum.at(reached, space, value)
    alive = np.flatnonzero(bound >= reached[space])
    alive = alive[np.argsort(-value[alive], kind="stable")]
    first, _ = rows.distinct(np.column_stack((left[alive], space[alive])))
    return alive[first]
