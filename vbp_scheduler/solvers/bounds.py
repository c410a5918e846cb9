"""Lower bounds that need no solver, and plans that carry them."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model


def plan(
    problem: model.Problem, host_of: model.Ints, lower_bound: int = 0, least_unplaced: int = 0
) -> model.Plan:
    """Make a checked plan with the better of the solver's own bounds and the ones here."""
    placed = int((host_of != model.UNPLACED).sum())
    return model.Plan(
        problem, host_of, max(lower_bound, hosts_needed(problem, placed)), least_unplaced
    )


def hosts_needed(problem: model.Problem, placed: int) -> int:
    """Bound the hosts of any plan that places ``placed`` VMs or more."""
    opened = 0
    for k in range(problem.dimensions):
        need = np.sort(problem.demand[:, k])[:placed].sum() - problem.free[problem.in_use, k].sum()
        if need > 0:
            room = np.cumsum(np.sort(problem.free[~problem.in_use, k])[::-1])
            opened = max(opened, int(np.searchsorted(room, need)) + 1)
    return int(problem.in_use.sum()) + opened
