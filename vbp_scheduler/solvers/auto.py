"""The default solver."""

from __future__ import annotations

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, first_fit
from vbp_scheduler.solvers.budget import Budget


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    return bounds.plan(problem, first_fit.decreasing(problem))
