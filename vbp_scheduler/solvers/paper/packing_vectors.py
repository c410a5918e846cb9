"""The paper's Algorithms 1 to 3: PackingVectors, GreedyLP and IterativePack."""

from __future__ import annotations

import enum
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import relaxation

HALF = 0.5 - relaxation.TOLERANCE


class Branch(enum.Enum):
    FIRST_FIT = "FirstFit"
    GREEDY_LP = "GreedyLP"
    ITERATIVE_PACK = "IterativePack"


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    """The algorithm draws no random numbers, so the seed is not used."""
    return relaxation.solve_in_batches(
        problem, budget, lambda state, vms, left, _: packing_vectors(state, vms, left)
    )


def packing_vectors(state: packing.Packing, vms: model.Ints, budget: Budget) -> None:
    """Algorithm 1, with its recursion as a loop. Each pass places a VM or is the last."""
    while len(vms):
        branch = pack_once(state, vms, budget)
        left = vms[state.host_of[vms] == model.UNPLACED]
        if branch is Branch.FIRST_FIT or len(left) == len(vms):
            return
        vms = left


def pack_once(state: packing.Packing, vms: model.Ints, budget: Budget) -> Branch:
    """One call of Algorithm 1 up to its recursion. Return the branch that packed."""
    lp = relaxation.Relaxation(state, vms, budget)
    n, d = len(vms), state.problem.dimensions
    # FirstFit does not use X, so the LP is skipped where the volume alone decides for it.
    m, x = (lp.lowest_m, np.zeros(0)) if lp.lowest_m >= n / 2 else lp.solve_lp()
    if m >= n / 2:
        first_fit.fill(state, vms, packing.hosts_by_size(state.problem))
        return Branch.FIRST_FIT
    if m > math.sqrt(n / d):
        iterative_pack(state, vms, lp.hosts, x)
        if (state.host_of[vms] != model.UNPLACED).any():
            return Branch.ITERATIVE_PACK
        # As written, the recursion would now solve the same LP for ever. GreedyLP always packs.
    greedy_lp(state, vms, lp.hosts, x)
    return Branch.GREEDY_LP


def greedy_lp(state: packing.Packing, vms: model.Ints, hosts: model.Ints, x: model.Floats) -> None:
    """Algorithm 2: take the x_ij from the largest down, and pack vector i in bin j if it fits."""
    waiting = set(range(len(vms)))
    vectors, bins = np.unravel_index(np.argsort(-x, axis=None, kind="stable"), x.shape)
    for i, j in zip(vectors.tolist(), bins.tolist()):
        if i in waiting and _pack(state, vms[i], hosts[j]):
            waiting.remove(i)


def iterative_pack(
    state: packing.Packing, vms: model.Ints, hosts: model.Ints, x: model.Floats
) -> None:
    """Algorithm 3: in each bin of utility 1/2 or more, pack the vectors with x_ij >= 1/2."""
    for j in np.flatnonzero(utility(x) >= HALF):
        descending = np.argsort(-x[:, j], kind="stable")
        for i in descending[x[descending, j] >= HALF]:
            _pack(state, vms[i], hosts[j])


def dual_weights(x: model.Floats) -> model.Floats:
    """FindDualObj, equation (11): z_ij = x_ij / sum_i x_ij, and 0 in a bin that holds nothing."""
    return x / np.maximum(x.sum(axis=0), relaxation.TOLERANCE)


def utility(x: model.Floats) -> model.Floats:
    """Each bin's utility factor, sum_i x_ij z_ij. Shares 1 and 1/2 give 2/3 + 1/6 = 5/6."""
    return (x * dual_weights(x)).sum(axis=0)


def _pack(state: packing.Packing, vm: int, host: int) -> bool:
    can_pack = bool(state.host_of[vm] == model.UNPLACED) and state.fits(vm, host)
    if can_pack:
        state.place(vm, host)
    return can_pack
