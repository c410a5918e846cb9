"""The linear program that chooses which hosts to empty, and what each other host takes.

A *pattern* is one way to change a host: so many VMs of each size class more or fewer. A host may
stay as it is, be emptied, or have its free space filled. With evictions, it may also give up some
of its VMs to make room. With x[p] hosts changed like pattern p:

    minimise    the cost of moving the VMs that leave  +  the savings missed beyond the target
    such that   as many VMs of each class arrive as leave, each host has one pattern,
                and the moves stay in their limit

For example, host A runs two small VMs and host B has room for two. A's pattern (-2) costs two moves
and saves a host, and B's pattern (+2) costs nothing. Together they keep the small VMs' row at 0.

Patterns come from column generation: see ``pricing``. Few rows tie the hosts together, so only
about as many hosts as there are size classes end up fractional. Groups are left to the repair.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import Cost
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import pricing
from vbp_scheduler.migration.programs.size_classes import SizeClasses
from vbp_scheduler.solvers import highs, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper.assignment_rows import sums

_TOLERANCE = 1e-5
# The search ends when this many rounds together have saved less than this part of the moves' cost.
_STALE_ROUNDS, _STALE_GAIN = 4, 0.002
_MAX_ROUNDS = 150
_PRIMAL = 4  # HiGHS's number for the simplex method that suits new columns
# With evictions the LP aims this many hosts below the target, which leaves room for rounding.
_ROUNDING_ROOM = 0.5
# The *core* is the part of the LP that is solved again in integers. A larger one gains little.
_CORE_KINDS, _CORE_PATTERNS, _CORE_NODES = 120, 800, 50
_CORE_LOSS = 1.01  # without evictions, a pattern that loses more typical moves is left out


class MovesSolution(NamedTuple):
    """The arrays have an entry for each host."""

    counts: model.Ints  # how many VMs of each class the host should end with
    gain: model.Floats  # what emptying the host gains, at the LP's prices
    ideal: Cost  # the LP's own cost before rounding, which no candidate is likely to beat
    falls_short: bool  # whether even the LP missed the target


class MovesLP:
    """The LP for some ``hosts``, which together must end with ``needed`` VMs of each class.

    There is a row for each size class, for each kind of host, for the moves and for the savings.
    Hosts are of one kind if they have the same patterns, apart from being emptied. The columns are
    a VM of each class left out, the savings missed, and the patterns.

    :param rounds_exactly: whether an integer program makes the solution whole.
    """

    def __init__(
        self,
        drain: DrainProblem,
        classes: SizeClasses,
        hosts: model.Ints,
        needed: model.Ints,
        rounds_exactly: bool,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        self._drain, self._classes, self.hosts = drain, classes, hosts
        self._rounds_exactly, self._rng = rounds_exactly, rng
        self._held = classes.held[hosts]
        first, self._kind_of = rows.distinct(kind_features(drain, classes)[hosts])
        self._kind_counts = np.bincount(self._kind_of)
        self._pricing = pricing.Pricing(drain, classes, hosts[first], rng)

        class_count, kinds = len(classes.sizes), np.arange(len(first))
        gained = needed - self._held.sum(axis=0)
        self._lower = np.concatenate((gained, self._kind_counts, [-highs.INFINITY] * 2))
        self._upper = np.concatenate(([highs.INFINITY] * class_count, self._kind_counts, [0, 0]))
        self._program = highs.Program(
            self._lower, self._upper, presolve="off", simplex_strategy=_PRIMAL
        )
        slack = sparse.eye(len(self._lower), class_count + 1, format="lil")
        slack[class_count, class_count], slack[-1, class_count] = 0, -1
        self._columns = sparse.csc_array(slack)
        self._cost = np.append(np.full(class_count, 2 * drain.savings.max(initial=1)), 1)
        self._program.add_columns(self._cost, self._columns)
        self._first_pattern = class_count + 1
        self._pattern_kind, self._most = np.zeros(0, dtype=np.int64), np.zeros(0)

        # The first patterns empty a host. Each is open only to the hosts that run those VMs.
        features = (self._kind_of, self._held, drain.problem.costs[hosts], drain.can_empty[hosts])
        first, self._emptying_pattern = rows.distinct(np.column_stack(features))
        self._emptying_count, kind = len(first), self._kind_of[first]
        most = np.bincount(self._emptying_pattern, drain.can_empty[hosts]).astype(float)
        most[most == self._kind_counts[kind]] = highs.INFINITY  # the kind's row is the limit
        self._add(kind, -self._held[first], drain.savings[hosts[first]], most)
        self._add(kinds, np.zeros((len(kinds), class_count), dtype=np.int64))
        # The LP has no useful prices until it has patterns, so the sizes stand in.
        prices = classes.sizes @ drain.unit + 1e-3
        uncounted = Budget(budget.remaining)
        self._add(kinds, self._pricing.patterns(prices, classes.move_costs, uncounted))

    def solve(self, target: int, max_moves: int, budget: Budget) -> MovesSolution | None:
        """Get the kept hosts' cost down to ``target``, or near. None: no answer in time."""
        drain, first = self._drain, self._first_pattern
        costs = drain.problem.costs[self.hosts]
        saving_per_cost = drain.savings.sum() / max(drain.problem.costs.sum(), 1)
        room = _ROUNDING_ROOM * drain.savings.mean() * drain.may_evict

        def limits(target: int, room: float) -> tuple[float, float]:
            return max_moves, (target - costs.sum()) * saving_per_cost - room

        def kept_cost(values: model.Floats) -> int:
            saved = -(self._columns[:, first : len(values)] @ values[first:])[-1]
            return math.ceil(costs.sum() - saved / max(saving_per_cost, 1e-9) - _TOLERANCE)

        solving = budget.share(0.85).step(0.9)
        if not (solved := self._optimise(limits(target, room), solving)):
            return None
        falls_short = bool(solved[0][first - 1] > _TOLERANCE)
        if falls_short and not drain.may_evict and not drain.problem.has_costs:
            # A fraction of a host frees nothing, and its moves are better saved.
            target = kept_cost(solved[0])
            solved = self._optimise(limits(target, room), solving) or solved
        values, duals = np.pad(solved[0], (0, len(self._cost) - len(solved[0]))), solved[1]
        move_cost = self._cost[first:] @ values[first:] * drain.typical_move_cost
        loss = (self._cost - self._columns.T @ duals)[first:]

        used = self._rounded(values[first:])
        if self._rounds_exactly:
            self._upper[-2:] = limits(target, -_TOLERANCE)
            used = self._rounded_exactly(values[first:], used, loss, budget)
        ideal = Cost(kept_cost(values), math.ceil(move_cost - _TOLERANCE))
        return MovesSolution(self._counts(used), -loss[self._emptying_pattern], ideal, falls_short)

    def _optimise(
        self, limits: tuple[float, float], budget: Budget
    ) -> tuple[model.Floats, model.Floats] | None:
        """Add patterns until little is gained, and return the last values and duals."""
        last_rows = np.arange(len(self._upper))[-2:]
        self._program.set_row_bounds(last_rows, -highs.INFINITY, limits)
        classes, kinds = self._classes, np.arange(len(self._kind_counts))
        solved, objectives = None, []
        for _ in range(_MAX_ROUNDS):
            result = self._program.solve(budget)
            if result.values is None or result.duals is None:
                break
            solved, duals = (result.values, result.duals), result.duals
            objectives.append(result.objective)
            move_cost = self._cost[self._first_pattern :] @ result.values[self._first_pattern :]
            if len(objectives) > _STALE_ROUNDS:
                gained = objectives[-1 - _STALE_ROUNDS] - objectives[-1]
                if gained <= _STALE_GAIN * max(move_cost, result.objective / 20):
                    break
            prices = np.maximum(duals[: len(classes.sizes)], 0)
            eviction_costs = classes.move_costs - duals[-2] * classes.moves
            patterns = self._pricing.patterns(prices, eviction_costs, budget)
            cost, columns = self._as_columns(kinds, patterns)
            better = cost - columns.T @ duals < -_TOLERANCE
            if not better.any() and not self._drain.may_evict:
                break  # with evictions, pricing is a random search, and may yet find one
            self._add(kinds[better], patterns[better])
        return solved

    def _as_columns(
        self, kinds: model.Ints, patterns: model.Ints, savings: model.Floats | float = 0.0
    ) -> tuple[model.Floats, sparse.csc_array]:
        leaving = np.maximum(-patterns, 0)
        totals = np.vstack((leaving @ self._classes.moves, np.zeros(len(kinds)) - savings))
        of_kind = sums(kinds, len(self._kind_counts))
        parts = (sparse.csr_array(patterns.T), of_kind, sparse.csr_array(totals))
        return leaving @ self._classes.move_costs, sparse.vstack(parts, format="csc")

    def _add(
        self,
        kinds: model.Ints,
        patterns: model.Ints,
        savings: model.Floats | float = 0.0,
        most: model.Floats | float = highs.INFINITY,
    ) -> None:
        cost, columns = self._as_columns(kinds, patterns, savings)
        self._program.add_columns(cost, columns, most)
        self._cost = np.append(self._cost, cost)
        self._columns = sparse.hstack((self._columns, columns), format="csc")
        self._pattern_kind = np.append(self._pattern_kind, kinds)
        self._most = np.append(self._most, np.broadcast_to(most, len(kinds)))

    def _rounded(self, used: model.Floats) -> model.Ints:
        """Round so that each kind of host keeps its number: the largest remainders go up."""
        whole, kind = np.floor(used + _TOLERANCE).astype(np.int64), self._pattern_kind
        missing = self._kind_counts - np.bincount(kind, whole, len(self._kind_counts))
        return whole + (rows.rank_within(kind, whole - used) < missing[kind])

    def _rounded_exactly(
        self, used: model.Floats, rounded: model.Ints, loss: model.Floats, budget: Budget
    ) -> model.Ints:
        """Solve for whole numbers over the hosts that are cheapest to change; fix the others.

        ``loss`` is each pattern's reduced cost: what using it once more, or less, costs the LP.
        """
        first, kind = self._first_pattern, self._pattern_kind
        loss = np.abs(loss).round(3) + self._rng.random(len(loss)) * 1e-4
        loss[self._most == 0] = np.inf
        is_used, is_fraction = used > _TOLERANCE, np.abs(used - np.rint(used)) > _TOLERANCE
        at_a_bound = ~is_used | (used > self._most - _TOLERANCE)
        to_change = np.full(len(self._kind_counts), np.inf)
        np.minimum.at(to_change, kind[at_a_bound], loss[at_a_bound])
        to_change[kind[is_fraction]] = -1
        core_kinds = np.argsort(to_change)[: _CORE_KINDS + is_fraction.sum()]
        is_promising = is_used | (loss < _CORE_LOSS) | self._drain.may_evict
        core = np.flatnonzero(np.isin(kind, core_kinds) & is_promising)
        order = np.argsort(np.where(is_used, -1, loss)[core])
        core = core[order][: _CORE_PATTERNS + is_used[core].sum()]

        whole = rounded.copy()
        whole[core] = 0
        taken = self._columns[:, first:] @ whole
        gap = max(_STALE_GAIN * self._cost[first:] @ used, 0.5)
        # The program is several times faster without slack. With evictions it often needs some.
        for most_slack in (highs.INFINITY,) if self._drain.may_evict else (0, highs.INFINITY):
            program = highs.Program(
                self._lower - taken, self._upper - taken, mip_max_nodes=_CORE_NODES, mip_abs_gap=gap
            )
            program.add_columns(self._cost[:first], self._columns[:, :first], most_slack)
            cost, columns = self._cost[first + core], self._columns[:, first + core]
            program.add_columns(cost, columns, self._most[core], integer=True)
            if (values := program.solve(budget).values) is not None:
                whole[core] = np.rint(values[first:])
                return whole
        return rounded

    def _counts(self, used: model.Ints) -> model.Ints:
        """Hand the patterns out to the hosts of their kind. Return what each host then holds."""
        pattern_of = self._emptying_pattern.copy()
        kept = np.flatnonzero(rows.rank_within(pattern_of) >= used[pattern_of])
        others = np.repeat(np.arange(len(used)), used)
        others = others[others >= self._emptying_count]
        by_kind = np.argsort(self._pattern_kind[others], kind="stable")
        pattern_of[kept[np.argsort(self._kind_of[kept], kind="stable")]] = others[by_kind]
        patterns = self._columns[: len(self._classes.sizes), self._first_pattern + pattern_of]
        return self._held + patterns.toarray().T.astype(np.int64)


def kind_features(drain: DrainProblem, classes: SizeClasses) -> model.Ints:
    """Return a row for each host, equal for those of one kind. Similar hosts sort side by side."""
    problem = drain.problem
    suits = np.packbits(problem.allowed, axis=0).T
    if not drain.may_evict:
        return np.column_stack((problem.free, suits))
    capacity = problem.free + drain.load
    features = (classes.held, problem.free, drain.can_empty, problem.costs, capacity, suits)
    return np.column_stack(features)
