"""The paper's integer program (1) to (5), solved exactly by HiGHS.

``Plan.optimal`` says whether the search ended with a proof.
"""

from __future__ import annotations

import logging
import math

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, first_fit, highs, packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import assignment_rows, ilp_bins

LOG = logging.getLogger(__name__)

QUICK_NODES = 200
NODES_PER_SECOND = 150  # for a step that may do only so much work
# HiGHS does not look at the clock during parts of its set-up, which grow with the matrix.
NONZEROS_PER_SECOND = 20_000
MAX_NONZEROS = 600_000


class TooLarge(Exception):
    """The program could not be set up within the budget."""


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    start = bounds.plan(problem, first_fit.decreasing(problem, budget))
    try:
        return _search(start, budget, seed)
    except TooLarge:
        LOG.warning(
            "the integer program is too large for the time limit; using First Fit Decreasing"
        )
        return start


def improve(start: model.Plan, budget: Budget, seed: int = 0) -> model.Plan:
    """Search from a plan and its bounds. Neither the plan nor a bound gets worse."""
    try:
        return _search(start, budget, seed)
    except TooLarge:
        return start


def _search(start: model.Plan, budget: Budget, seed: int) -> model.Plan:
    if start.optimal:
        return start
    program = _IntegerProgram(start, budget)
    result = program.solve(budget, seed)
    best, is_exact = program.better_assignment(start.host_of, result)
    if not is_exact and not budget.expired:
        # Rounded-down demands overfilled a host. The bound is still valid, but the plan must come
        # from a program that rounds up.
        safe = _IntegerProgram(start, budget, round_up=True)
        best, _ = safe.better_assignment(best, safe.solve(budget, seed))
    return program.plan(best, result.bound)


class _IntegerProgram:
    """Minimise the cost of the bins opened, plus a penalty above that cost for each VM left out.

    The columns are x_ij; y_j, whether bin j is opened; the number of VMs of vector i that are left
    out; and whether an affinity group is in bin j.
    """

    def __init__(self, start: model.Plan, budget: Budget, round_up: bool = False) -> None:
        self.start, self.problem = start, start.problem
        problem = self.problem
        layout = ilp_bins.Layout(start)
        vms, hosts = layout.vms, layout.hosts
        self.counts, self.vector_of = layout.counts, layout.vector_of
        seconds = budget.remaining if budget.quick else budget.planned
        affordable = min(NONZEROS_PER_SECOND * (seconds + 0.1), MAX_NONZEROS)
        if len(vms) * len(hosts) * (problem.dimensions + 2) > affordable:
            raise TooLarge
        state = packing.Packing(problem)
        self.rows = assignment_rows.AssignmentRows(state, vms, self.counts, hosts, round_up)
        self.rows.upper *= layout.is_in_order(self.rows.vector, self.rows.bin)
        self.is_empty = ~problem.in_use[hosts]
        self.costs = problem.costs[hosts] * self.is_empty
        self.penalty = int(self.costs.sum()) + 1
        needs_a_host = [
            g.policy is model.Policy.AFFINITY and not g.residents for g in problem.groups
        ]
        self.members, self.group, _ = self.rows.group_sums(problem, np.flatnonzero(needs_a_host))

    def solve(self, budget: Budget, seed: int) -> highs.SolveResult:
        matrix, lower, upper = self._constraints()
        program = highs.Program(lower, upper, random_seed=seed % 2**31)
        if budget.quick:
            program.set_options(mip_max_nodes=QUICK_NODES)
        elif math.isfinite(budget.most_work):
            program.set_options(mip_max_nodes=math.ceil(NODES_PER_SECOND * budget.planned))
        may_stay_out = np.minimum(self.counts, self.start.unplaced)
        columns = (
            (0, self.rows.upper),
            (self.costs, np.ones(len(self.is_empty))),
            (self.penalty, may_stay_out),
            (0, np.ones(len(self.group))),
        )
        program.add_columns(
            np.concatenate([np.broadcast_to(cost, len(most)) for cost, most in columns]),
            matrix,
            np.concatenate([most for _, most in columns]),
            integer=True,
        )
        return program.solve(budget, self._starting_point())

    def _constraints(self) -> tuple[sparse.sparray, model.Floats, model.Floats]:
        rows, sums = self.rows, assignment_rows.sums
        bins, vectors = len(rows.hosts), len(rows.vms)
        # (3) reads "load <= capacity * y_j", which makes the relaxation as strong as the volume.
        capacity = rows.capacity.ravel()
        capacity_row = vectors + np.arange(len(capacity))
        opens = sparse.coo_array(
            (-capacity, (capacity_row, np.repeat(np.arange(bins), self.problem.dimensions))),
            shape=(len(rows.limit), bins),
        )
        limit = rows.limit.astype(float)
        limit[capacity_row] = 0
        in_bin = sums(rows.bin, bins)
        one_host_each = sums(self.group, len(self.problem.groups))
        matrix = sparse.bmat(
            [
                [rows.matrix, opens, sums(np.arange(vectors), len(limit)), None],
                [in_bin, _diagonal(-(in_bin @ rows.upper)), None, None],  # (4), summed over i
                [self.members, None, None, _diagonal(-(self.members @ rows.upper))],
                [None, None, None, one_host_each],
                [None, sparse.coo_array(-1.0 * self.is_empty[None, :]), None, None],
            ]
        )
        known_bound = self.start.lower_bound - self.problem.in_use.sum()
        upper = np.concatenate(
            (
                limit,
                np.zeros(bins + len(self.group)),
                np.ones(one_host_each.shape[0]),
                [-known_bound],
            )
        )
        lower = np.concatenate((self.counts, np.full(len(upper) - vectors, -highs.INFINITY)))
        return matrix, lower.astype(float), upper

    def _starting_point(self) -> model.Floats:
        rows, host_of = self.rows, self.start.host_of
        placed = host_of != model.UNPLACED
        count = np.zeros((len(rows.vms), len(rows.hosts)))
        np.add.at(count, (self.vector_of[placed], np.searchsorted(rows.hosts, host_of[placed])), 1)
        x = count[rows.vector, rows.bin]
        y = count.any(axis=0) | ~self.is_empty
        return np.concatenate((x, y, self.counts - count.sum(axis=1), self.members @ x > 0))

    def better_assignment(
        self, known: model.Ints, result: highs.SolveResult
    ) -> tuple[model.Ints, bool]:
        """Return the better of ``known`` and the result, and whether the result really fitted."""
        if result.values is None:
            return known, True
        rows, state = self.rows, packing.Packing(self.problem)
        x = np.rint(result.values[: len(rows.bin)]).astype(np.int64)
        waiting = np.split(np.argsort(self.vector_of, kind="stable"), np.cumsum(self.counts))
        for column in np.flatnonzero(x):
            vector, host = rows.vector[column], rows.hosts[rows.bin[column]]
            count = min(x[column], state.room(rows.vms[vector], slice(host, host + 1))[0])
            state.place(waiting[vector][:count], host)
            waiting[vector] = waiting[vector][count:]
        is_exact = self.problem.vm_count - len(state.unplaced) == x.sum()
        first_fit.fill(state, state.unplaced, packing.hosts_by_size(self.problem))
        return min(known, state.host_of, key=self.problem.cost), bool(is_exact)

    def plan(self, host_of: model.Ints, bound: float) -> model.Plan:
        """Split a bound on the objective into one on VMs left out and one on cost."""
        problem, start = self.problem, self.start
        unplaced, cost = problem.cost(host_of)
        paid, proved = int(problem.costs @ problem.in_use), highs.whole_bound(bound)
        if proved > self.penalty * unplaced + cost - paid:
            proved = 0  # numerical trouble: a bound above a checked plan proves nothing
        least_cost = max(start.least_cost, paid + proved - self.penalty * unplaced)
        return bounds.plan(
            problem,
            host_of,
            start.lower_bound if problem.has_costs else least_cost,
            max(start.least_unplaced, proved // self.penalty),
            least_cost,
        )


def _diagonal(values: model.Floats) -> sparse.coo_array:
    index = np.arange(np.size(values))
    return sparse.coo_array((np.ravel(values), (index, index)), shape=(len(index), len(index)))
