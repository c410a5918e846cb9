"""The linear program that chooses what every host holds after rearranging.

A pattern is all that one host holds in the end, by size class. Its effort is that of the host's
own VMs which it lacks. With x[p] hosts filled like pattern p:

    minimise    sum of effort[p] * x[p]  +  worth of the hosts kept beyond the target
    such that   the patterns hold all VMs of each class, each host has one pattern (perhaps the
                empty one), and the moves stay in their limit

So packing and matching patterns to hosts are one step, and a host is repacked only as far as it
pays. Patterns come from column generation (``pricing``). Groups are left to the repair.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import pricing
from vbp_scheduler.solvers import highs, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import assignment_rows

_TOLERANCE = 1e-5
# The search ends when this many rounds together have saved less than this part of the effort.
_STALE_ROUNDS, _STALE_GAIN = 4, 0.002
_MAX_ROUNDS = 150
_PRIMAL = 4  # HiGHS's number for the simplex method that suits new columns
# The integer program frees the hosts that are cheapest to change. More take longer and gain little.
_CORE_HOSTS, _CORE_PATTERNS, _CORE_NODES = 120, 800, 50


class MovesLP:
    """Rows: a size class each, a kind of host each, the moves, the cost of the kept hosts.

    Hosts are of one kind if they also run the same VMs. Columns: a VM of each class left out, the
    cost beyond the target, and the patterns.

    ``held`` counts every host's VMs by class. ``hosts`` must end with ``needed`` of each class.
    """

    def __init__(
        self,
        drain: DrainProblem,
        hosts: model.Ints,
        held: model.Ints,
        needed: model.Ints,
        classes: tuple[model.Ints, model.Ints],
        rounds_exactly: bool,
        rng: np.random.Generator,
    ) -> None:
        self._rounds_exactly = rounds_exactly
        problem, (class_of, self._sizes) = drain.problem, classes
        first, self._kind_of = rows.distinct(host_traits(drain, held)[hosts])
        sample = hosts[first]
        self._rng, self._own = rng, held[sample]
        self._is_held = ~drain.can_empty[sample]
        self._worth, self._counts = drain.savings[sample], np.bincount(self._kind_of)
        _, sample_vm, counts = np.unique(class_of, return_index=True, return_counts=True)
        limits = problem.allowed[:, sample][problem.allowed_row[sample_vm]].T * counts
        self._moves = np.bincount(class_of, drain.moves) / counts
        self._effort = np.bincount(class_of, drain.move_costs) / counts / drain.typical_move_cost
        self._pricing = pricing.Pricing(
            self._sizes, self._own, problem.free[sample], limits, drain.limits.knapsack_spaces, rng
        )
        self.falls_short = False  # whether even the LP missed the last target

        size_count, gained = len(self._sizes), needed - held[hosts].sum(axis=0)
        self._lower = np.concatenate((gained, self._counts, [-highs.INFINITY] * 2))
        self._upper = np.concatenate((np.full(size_count, highs.INFINITY), self._counts, [0, 0]))
        self._program = highs.Program(
            self._lower, self._upper, presolve="off", simplex_strategy=_PRIMAL
        )
        slack = sparse.eye(len(self._lower), size_count + 1, format="lil")
        slack[size_count, size_count], slack[-1, size_count] = 0, -1
        self._columns = sparse.csc_array(slack)
        self._cost = np.append(np.full(size_count, 2 * drain.savings.max(initial=1)), 1)
        self._program.add_columns(self._cost, self._columns)
        self._first_pattern = size_count + 1
        self._patterns = sparse.csr_array((0, size_count), dtype=np.int64)
        self._pattern_kind = np.zeros(0, dtype=np.int64)
        kinds = np.arange(len(sample))
        self._add(kinds, self._own)
        emptied = kinds[~self._is_held & self._own.any(axis=1)]
        self._add(emptied, np.zeros_like(self._own[emptied]))
        # The LP has no useful prices until it has patterns, so the sizes stand in.
        prices = self._sizes @ drain.unit + 1e-3
        self._add(kinds, self._pricing.patterns(prices, self._effort, Budget(0)))

    def propose(
        self, most_worth: float, rounding_room: float, max_moves: int, budget: Budget
    ) -> model.Ints | None:
        """Return a row for each host: how many VMs of each class it should end with."""
        self._upper[-2:] = max_moves, most_worth - rounding_room
        last_rows = np.arange(len(self._upper))[-2:]
        self._program.set_row_bounds(last_rows, -highs.INFINITY, self._upper[-2:])
        outcome = self._solve(budget.share(0.85).step(0.9))
        if outcome is None or outcome.values is None or outcome.duals is None:
            return None
        self.falls_short = outcome.values[self._first_pattern - 1] > _TOLERANCE
        self._upper[-1] = most_worth + _TOLERANCE
        counts = self._made_whole(outcome.values, outcome.duals, budget)[self._first_pattern :]
        chosen = np.repeat(np.arange(len(counts)), counts)
        chosen = chosen[np.argsort(self._pattern_kind[chosen], kind="stable")]
        return self._patterns[chosen].toarray()[
            np.argsort(np.argsort(self._kind_of, kind="stable"))
        ]

    def _solve(self, budget: Budget) -> highs.SolveResult | None:
        classes, kinds = len(self._sizes), np.arange(len(self._own))
        solved, objectives = None, []
        for _ in range(_MAX_ROUNDS):
            outcome = self._program.solve(budget)
            if outcome.values is None or outcome.duals is None:
                break
            solved, duals = outcome, outcome.duals
            objectives.append(outcome.objective)
            effort = self._cost[self._first_pattern :] @ outcome.values[self._first_pattern :]
            if len(objectives) > _STALE_ROUNDS:
                gained = objectives[-1 - _STALE_ROUNDS] - objectives[-1]
                if gained <= _STALE_GAIN * max(effort, outcome.objective / 20):
                    break
            evicting = self._effort - duals[-2] * self._moves
            patterns = self._pricing.patterns(np.maximum(duals[:classes], 0), evicting, budget)
            cost, columns = self._as_columns(kinds, patterns)
            better = cost - columns.T @ duals < -_TOLERANCE
            self._add(kinds[better], patterns[better])
        return solved

    def _as_columns(
        self, kinds: model.Ints, patterns: model.Ints
    ) -> tuple[model.Floats, sparse.csc_array]:
        gained = patterns - self._own[kinds]
        leaving = np.maximum(-gained, 0)
        worth = self._worth[kinds] * (patterns.any(axis=1) | self._is_held[kinds])
        totals = np.vstack((leaving @ self._moves, worth))
        of_kind = assignment_rows.sums(kinds, len(self._own))
        parts = (sparse.csr_array(gained.T), of_kind, sparse.csr_array(totals))
        return leaving @ self._effort, sparse.vstack(parts, format="csc")

    def _add(self, kinds: model.Ints, patterns: model.Ints) -> None:
        cost, columns = self._as_columns(kinds, patterns)
        self._program.add_columns(cost, columns)
        self._cost = np.append(self._cost, cost)
        self._columns = sparse.hstack((self._columns, columns), format="csc")
        self._patterns = sparse.vstack((self._patterns, sparse.csr_array(patterns)), format="csr")
        self._pattern_kind = np.append(self._pattern_kind, kinds)

    def _made_whole(self, values: model.Floats, duals: model.Floats, budget: Budget) -> model.Ints:
        """Solve for whole numbers over the hosts that are cheapest to change; fix the others."""
        first = self._first_pattern
        values = np.pad(values, (0, len(self._cost) - len(values)))
        used, kind = values[first:], self._pattern_kind
        whole = np.append(np.zeros(first, dtype=np.int64), self._rounded(used))
        if not self._rounds_exactly:
            return whole
        loss = np.maximum(self._cost - self._columns.T @ duals, 0)[first:].round(3)
        loss += self._rng.random(len(loss)) * 1e-4
        is_fraction = np.abs(used - np.rint(used)) > _TOLERANCE
        to_change = np.full(len(self._own), np.inf)
        np.minimum.at(to_change, kind[used < _TOLERANCE], loss[used < _TOLERANCE])
        to_change[kind[is_fraction]] = -1
        in_core = np.isin(kind, np.argsort(to_change)[: _CORE_HOSTS + is_fraction.sum()])
        loss[used > _TOLERANCE] = -1
        core = np.flatnonzero(in_core)
        core = core[np.argsort(loss[core])][: _CORE_PATTERNS + (used[core] > _TOLERANCE).sum()]
        core = np.append(np.arange(first), core + first)

        fixed = whole.copy()
        fixed[core] = 0
        taken = self._columns @ fixed
        gap = max(_STALE_GAIN * self._cost[first:] @ used, 0.5)
        program = highs.Program(
            self._lower - taken, self._upper - taken, mip_max_nodes=_CORE_NODES, mip_abs_gap=gap
        )
        program.add_columns(self._cost[core[:first]], self._columns[:, core[:first]])
        program.add_columns(self._cost[core[first:]], self._columns[:, core[first:]], integer=True)
        outcome = program.solve(budget)
        if outcome.values is not None:
            whole[core] = np.rint(outcome.values)
        return whole

    def _rounded(self, used: model.Floats) -> model.Ints:
        """Round so that each kind of host keeps its number: the largest remainders go up."""
        whole = np.floor(used + _TOLERANCE).astype(np.int64)
        missing = self._counts - np.bincount(self._pattern_kind, whole, len(self._counts))
        return whole + (
            rows.rank_within(self._pattern_kind, whole - used) < missing[self._pattern_kind]
        )


def host_traits(drain: DrainProblem, held: model.Ints) -> model.Ints:
    """Return a row for each host. Sorting by these puts hosts that are alike side by side."""
    problem = drain.problem
    suits = np.packbits(problem.allowed, axis=0).T
    capacity = problem.free + drain.load
    return np.column_stack((held, problem.free, drain.can_empty, problem.costs, capacity, suits))
