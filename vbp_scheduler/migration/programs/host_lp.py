"""The linear program that chooses which hosts to empty.

A pattern is one way to fill a kept host's free space. With e[h] the part of host h that is
emptied, and x[p] hosts filled like pattern p:

    maximise    sum of e[h] * (worth of h - effort of moving the VMs on h)
    such that   the patterns hold the emptied hosts' VMs of each size class,
                each host is emptied or has at most one pattern, and the moves stay in their limit

Patterns come from column generation. The rows that tie hosts together are few, so only about as
many hosts as there are size classes end up fractional. Groups are left to the repair.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import size_classes
from vbp_scheduler.solvers import highs, packing, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import assignment_rows
from vbp_scheduler.solvers.patterns import knapsack

_TOLERANCE = 1e-5
_MAX_ROUNDS = 60
_MAX_CELLS = 2_000_000  # free spaces times size classes, which the knapsack holds in memory
_CORE_HOSTS = 300
_CORE_PATTERNS = 500
_CORE_NODES = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Proposal:
    emptied: model.Bools  # per host
    slots: sparse.csr_array  # per kept host, the VMs of each class that it should take
    class_of: model.Ints  # per VM
    gain: model.Floats  # per host: what emptying it gains at the LP's prices
    ideal: tuple[int, int]  # the LP's ``Candidate.cost``, rounded up


def pricing_seconds(spaces: int, classes: int) -> float:
    """Estimate what the knapsack takes, for a budget's count of work."""
    return 2e-3 + 5e-6 * spaces * classes


class HostLP:
    """Rows: a size class each, a distinct free space each, the moves, the hosts. Columns: e, x."""

    def __init__(self, drain: DrainProblem, rng: np.random.Generator) -> None:
        problem = drain.problem
        self._drain, self._rng = drain, rng
        self._class_of, self._sizes = size_classes.classify(drain)
        zones = np.packbits(problem.allowed, axis=0).T
        self._sample_host, self._space_of = rows.distinct(np.column_stack((problem.free, zones)))
        self._free = problem.free[self._sample_host]
        classes, hosts = len(self._sizes), problem.host_count
        held = sparse.csr_array(
            (np.ones(len(drain.source)), (self._class_of, drain.source)), shape=(classes, hosts)
        )
        in_space = assignment_rows.sums(self._space_of, len(self._free))
        totals = sparse.csr_array(np.vstack((drain.vm_counts, np.ones(hosts))))
        self._columns = sparse.vstack((held, in_space, totals), format="csc")
        self._limit = np.concatenate(
            (np.zeros(classes), np.bincount(self._space_of), [drain.max_moves, hosts])
        )
        self._cost = drain.emptying_costs / drain.typical_move_cost - drain.savings
        self._patterns = sparse.csr_array((0, classes), dtype=np.int64)
        self._pattern_space = np.zeros(0, dtype=np.int64)
        self._program = highs.Program(np.full(len(self._limit), -highs.INFINITY), self._limit)
        self._program.add_columns(self._cost, self._columns, drain.can_empty)

    def propose(self, least_hosts: int, budget: Budget) -> Proposal | None:
        """Keep as few hosts as possible, but ``least_hosts`` or more. None: no answer in time."""
        if len(self._free) * len(self._sizes) > _MAX_CELLS:
            return None
        hosts = len(self._cost)
        solved = self._solve(hosts - least_hosts, budget.step(0.6))
        if solved is None:
            return None
        if not self._drain.problem.has_costs:
            # A fraction of a host frees nothing, and its moves are better saved.
            emptied = math.floor(solved[0][:hosts].sum() + _TOLERANCE)
            solved = self._solve(emptied, budget.step(0.4)) or solved
        values, duals = solved
        gain = self._columns[:, : len(values)].T @ duals
        gain[:hosts] -= self._cost
        kept = (1 - values[:hosts]) @ self._drain.problem.costs
        effort = values[:hosts] @ self._drain.emptying_costs
        ideal = math.ceil(kept - _TOLERANCE), math.ceil(effort - _TOLERANCE)

        whole = np.rint(self._made_whole(values, gain, budget)).astype(np.int64)
        is_emptied = whole[:hosts] > 0
        slots = self._slots(is_emptied, np.repeat(np.arange(len(whole) - hosts), whole[hosts:]))
        return Proposal(is_emptied, slots, self._class_of, gain[:hosts], ideal)

    def _solve(self, most_emptied: int, budget: Budget) -> tuple[model.Floats, model.Floats] | None:
        """Generate patterns until none is better, and return the last values and duals."""
        self._limit[-1] = most_emptied
        hosts_row = np.array([len(self._limit) - 1])
        self._program.set_row_bounds(hosts_row, -highs.INFINITY, most_emptied)
        problem, classes = self._drain.problem, len(self._sizes)
        _, sample_vm, counts = np.unique(self._class_of, return_index=True, return_counts=True)
        limits = np.minimum(packing.copies_that_fit(self._free[:, None], self._sizes), counts)
        limits *= problem.allowed[:, self._sample_host][problem.allowed_row[sample_vm]].T
        if not len(self._pattern_space) and not budget.expired:
            # The LP has no useful prices until it has patterns, so the sizes stand in.
            prices = self._sizes @ self._drain.unit + 1e-3
            found = knapsack.best_fillings(self._sizes, prices, self._free, limits)
            self._add(found.space, found.counts)
        solved = None
        for _ in range(_MAX_ROUNDS):
            outcome = self._program.solve(budget)
            if outcome.values is None or outcome.duals is None:
                break
            solved = outcome.values, outcome.duals
            prices, threshold = np.maximum(-outcome.duals[:classes], 0), -outcome.duals[classes:-2]
            found = knapsack.best_fillings(self._sizes, prices, self._free, limits)
            budget.spend(pricing_seconds(len(self._free), classes))
            better = found.counts @ prices > threshold[found.space] + _TOLERANCE
            if not better.any():
                break
            self._add(found.space[better], found.counts[better])
        return solved

    def _add(self, spaces: model.Ints, counts: model.Ints) -> None:
        patterns = sparse.csr_array(counts)
        in_space = assignment_rows.sums(spaces, len(self._free) + 2)
        columns = sparse.vstack((-patterns.T, in_space), format="csc")
        self._program.add_columns(0, columns)
        self._columns = sparse.hstack((self._columns, columns), format="csc")
        self._patterns = sparse.vstack((self._patterns, patterns), format="csr")
        self._pattern_space = np.append(self._pattern_space, spaces)

    def _made_whole(self, values: model.Floats, gain: model.Floats, budget: Budget) -> model.Floats:
        """Solve for whole numbers over the columns that are cheapest to change; fix the others."""
        hosts = len(self._cost)
        if (self._sizes[self._class_of] != self._drain.problem.demand).any():
            return values  # with mean sizes, exact counts would not fit any better
        upper = np.append(self._drain.can_empty, np.full(len(values) - hosts, highs.INFINITY))
        is_whole = np.abs(values - np.rint(values)) < _TOLERANCE
        tie_break = self._rng.random(len(values))
        order = np.lexsort((tie_break, np.abs(gain).round(3), is_whole, upper == 0))
        core = np.append(order[order < hosts][:_CORE_HOSTS], order[order >= hosts][:_CORE_PATTERNS])
        whole = np.rint(values)
        whole[core] = 0
        columns = self._columns[:, : len(values)]
        program = highs.Program(
            np.full(len(self._limit), -highs.INFINITY),
            self._limit - columns @ whole,
            mip_max_nodes=_CORE_NODES,
        )
        cost = np.append(self._cost, np.zeros(len(values) - hosts))
        program.add_columns(cost[core], columns[:, core], upper[core], integer=True)
        outcome = program.solve(budget)
        if outcome.values is None:
            return values
        whole[core] = outcome.values
        return whole

    def _slots(self, emptied: model.Bools, pattern: model.Ints) -> sparse.csr_array:
        """Hand the patterns out to kept hosts that have their free space."""
        waiting: list[list[int]] = [[] for _ in self._free]
        for host in np.flatnonzero(~emptied).tolist():
            waiting[self._space_of[host]].append(host)
        given = [
            (waiting[space].pop(), p)
            for p, space in zip(pattern, self._pattern_space[pattern])
            if waiting[space]
        ]
        shape = (len(emptied), self._patterns.shape[0])
        pairs = np.array(given, dtype=np.int64).reshape(-1, 2).T
        has = sparse.csr_array((np.ones(len(given), dtype=np.int64), tuple(pairs)), shape=shape)
        return has @ self._patterns
