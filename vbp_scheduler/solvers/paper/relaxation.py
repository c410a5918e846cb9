"""The paper's SolveLP, and what its two LP-based solvers need around it."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, first_fit, highs, packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import assignment_rows

# The LP has a variable per VM and host, so its size is the square of this.
BATCH_SIZE = 200
TOLERANCE = 1e-6

# Arguments: the packing, the batch, the time left, and the batch's fair share of that time.
PackBatch = Callable[[packing.Packing, model.Ints, Budget, float], None]


class RelaxationTimedOut(Exception):
    """A linear program was not solved within the budget."""


class Relaxation:
    """The relaxed program (2), (3), (5a) for some unplaced VMs, on the first m of ``hosts``.

    A solution X has a row for each of ``vms`` and a column for each of the m bins.
    ``state`` must not change while the object is in use.
    """

    def __init__(self, state: packing.Packing, vms: model.Ints, budget: Budget) -> None:
        self.vms, self._state, self._budget = vms, state, budget
        self.hosts, fitted = _enough_hosts(state, vms)
        self._all_fit = fitted == len(vms)
        room, volume = np.cumsum(state.free[self.hosts], axis=0), state.problem.demand[vms].sum(0)
        # Fewer bins than this lack the volume, so the binary search starts here.
        self.lowest_m = 1 + (int((room < volume).any(axis=1).sum()) if self._all_fit else 0)

    @functools.cached_property
    def _rows(self) -> assignment_rows.AssignmentRows:
        counts = np.ones_like(self.vms)
        return assignment_rows.AssignmentRows(self._state, self.vms, counts, self.hosts)

    @functools.cached_property
    def _program(self) -> highs.Program:
        return self._rows.program(presolve="off")

    def solve_lp(self) -> tuple[int, model.Floats]:
        """SolveLP: find by binary search the least m that holds every vector, and its X.

        Where the hosts cannot hold every vector, m is the least that holds as much as they all do.
        """
        low, high = self.lowest_m, len(self.hosts)
        x = None if self._all_fit else self.maximise(high)
        most = len(self.vms) if x is None else x.sum()
        while low < high:
            middle = (low + high) // 2
            trial = self.maximise(middle)
            if trial.sum() >= most - TOLERANCE:
                high, x = middle, trial
            else:
                low = middle + 1
        return high, self.maximise(high) if x is None else x

    def require_every_vector(self) -> None:
        """Make (2) an equality. Only for values of m that are known to hold every vector."""
        self._program.set_row_bounds(np.arange(len(self.vms)), 1, 1)

    def maximise(self, m: int, weights: model.Floats | None = None) -> model.Floats:
        """Return an X on m bins with the largest sum of x_ij, or of weights_ij * x_ij."""
        rows, x = self._rows, np.zeros((len(self.vms), m))
        is_open = rows.bin < m
        if not is_open.any():
            return x
        pairs = rows.vector[is_open], rows.bin[is_open]
        gain = np.ones(len(is_open))
        if weights is not None:
            gain[is_open] = weights[pairs]
        columns = np.arange(len(is_open))
        self._program.set_costs(columns, -gain)
        self._program.set_column_bounds(columns, 0, is_open)
        result = self._program.solve(self._budget)
        if result.status is not highs.Status.OPTIMAL or result.values is None:
            raise RelaxationTimedOut
        x[pairs] = result.values[is_open]
        return x


def _enough_hosts(state: packing.Packing, vms: model.Ints) -> tuple[model.Ints, int]:
    """Return the paper's "sufficiently large" bins from First Fit, and how many VMs it placed."""
    order = packing.hosts_by_size(state.problem)
    trial = packing.Packing(state.problem, state.host_of)
    first_fit.fill(trial, vms, order)
    taken = np.isin(order, trial.host_of[vms])
    used = state.used[order]
    # Hosts in use cost nothing, so those that First Fit passed over come before empty ones.
    spare = order[used & ~taken]
    spare = spare[packing.copies_that_fit(state.free[spare], state.problem.demand[vms].min(0)) > 0]
    hosts = np.concatenate((order[used & taken], spare[-len(vms) :], order[~used & taken]))
    has_room = np.any([state.room(vm, hosts) for vm in vms], axis=0)
    return hosts[has_room], int((trial.host_of[vms] != model.UNPLACED).sum())


def solve_in_batches(problem: model.Problem, budget: Budget, pack: PackBatch) -> model.Plan:
    """Let ``pack`` place BATCH_SIZE VMs at a time; First Fit places what time does not allow."""
    began = time.monotonic()
    fallback = first_fit.decreasing(problem, budget)
    lp_time = Budget(budget.remaining - (time.monotonic() - began), budget.quick, budget.planned)
    if lp_time.expired:
        return bounds.plan(problem, fallback)

    state = packing.Packing(problem)
    _place_affinity_groups(state, packing.hosts_by_size(problem))
    waiting = state.unplaced
    with contextlib.suppress(RelaxationTimedOut):
        for first in range(0, len(waiting), BATCH_SIZE):
            if lp_time.expired:
                break
            share = min(BATCH_SIZE / (len(waiting) - first), 1)
            pack(state, waiting[first : first + BATCH_SIZE], lp_time, share)
    first_fit.complete(state, budget)
    places_fewer = len(state.unplaced) > problem.cost(fallback)[0]
    return bounds.plan(problem, fallback if places_fewer else state.host_of)


def _place_affinity_groups(state: packing.Packing, hosts: model.Ints) -> None:
    """Place these first and whole: a linear program cannot say "all on one host"."""
    problem = state.problem
    for group in problem.groups:
        if group.policy is model.Policy.AFFINITY and len(group.members):
            members = np.array(group.members, dtype=np.int64)
            takes_all = (state.free >= problem.demand[members].sum(axis=0)).all(axis=1)
            takes_all &= problem.allowed[np.unique(problem.allowed_row[members])].all(axis=0)
            can_choose = takes_all.any() and not group.residents
            first_fit.fill(state, members, hosts[takes_all[hosts]] if can_choose else hosts)
