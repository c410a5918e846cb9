"""The paper's program NLP': maximise the sum of x_ij squared over the relaxation.

The sum reaches n exactly where X is a packing. Maximising a convex function is NP-hard, so this
climbs to local maxima from random starts and rounds each.
"""

from __future__ import annotations

import contextlib
import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import packing_vectors, relaxation

RESTARTS = 60
QUICK_RESTARTS = 4
MAX_STEPS = 20
# The estimated work of one restart for each pair of VMs, used to share the budget among batches.
_SECONDS_PER_PAIR = 2e-5


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    pack = functools.partial(_pack_batch, np.random.default_rng(seed))
    return relaxation.solve_in_batches(problem, budget, pack)


def climb(lp: relaxation.Relaxation, x: model.Floats) -> model.Floats:
    """Successive linearisation: maximise the tangent at X, whose slope is 2X, and repeat.

    A convex function lies above its tangents, so no step lowers the sum of squares.
    """
    for _ in range(MAX_STEPS):
        step = lp.maximise(x.shape[1], weights=2 * x)
        if np.square(step).sum() <= np.square(x).sum() + relaxation.TOLERANCE:
            break
        x = step
    return x


def _pack_batch(
    rng: np.random.Generator, state: packing.Packing, vms: model.Ints, budget: Budget, share: float
) -> None:
    problem, batch_budget = state.problem, budget.step(share)
    lp = relaxation.Relaxation(state, vms, budget)
    least, x = lp.solve_lp()
    if x.sum() >= len(vms) - relaxation.TOLERANCE:
        lp.require_every_vector()
    best = _rounded(state, lp, x)
    unbeatable = problem.cost(state.host_of)[0] - len(vms), _cost_with(state, lp.hosts[:least])
    with contextlib.suppress(relaxation.RelaxationTimedOut):
        for restart in range(QUICK_RESTARTS if budget.quick else RESTARTS):
            if problem.cost(best) <= unbeatable or batch_budget.expired:
                break
            batch_budget.spend(_SECONDS_PER_PAIR * len(vms) ** 2)
            # The relaxation's least m often has no packing, so the restarts also try larger ones.
            reached = len(np.unique(best[vms]))
            m = min(least + restart % max(reached - least, 1), len(lp.hosts))
            start = lp.maximise(m, weights=rng.random((len(vms), m)))
            best = min(best, _rounded(state, lp, climb(lp, start)), key=problem.cost)
    placed = vms[best[vms] != model.UNPLACED]
    state.place(placed, best[placed])


def _cost_with(state: packing.Packing, hosts: model.Ints) -> int:
    costs = state.problem.costs
    return int(costs @ state.used + costs[hosts] @ ~state.used[hosts])


def _rounded(state: packing.Packing, lp: relaxation.Relaxation, x: model.Floats) -> model.Ints:
    """Round by GreedyLP, and give what it leaves to First Fit Decreasing."""
    problem = state.problem
    trial = packing.Packing(problem, state.host_of)
    packing_vectors.greedy_lp(trial, lp.vms, lp.hosts, x)
    left = lp.vms[trial.host_of[lp.vms] == model.UNPLACED]
    first_fit.fill(trial, first_fit.largest_first(problem, left), packing.hosts_by_size(problem))
    return trial.host_of
