"""The pattern LP of Gilmore and Gomory, solved by column generation.

A pattern is one way to fill one kind of host. With x[p] hosts filled like pattern p:

    minimise    sum of cost[host kind of p] * x[p]  +  penalty * VMs left out
    such that   every VM is covered or left out, and no more hosts of a kind are used than exist

The LP starts with few patterns. Its duals give each VM kind a price, and a knapsack finds the
patterns whose VMs' prices exceed the host's cost. Those join the LP, until there are no more.

Example: hosts have 10 vCPUs, and there are 3 VMs of 6 and 6 VMs of 4. The optimum uses the pattern
(6, 4) on 3 hosts and (4, 4) on 1.5, so 5 hosts are needed. Both kinds get a price of 0.5.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, highs
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.kinds import Kinds, Merged
from vbp_scheduler.solvers.patterns import first_order, knapsack

_TOLERANCE = 1e-6
_MAX_PENALTY = 1000.0  # a larger penalty would only cost precision
_MAX_REDUCED_COST = 0.1  # an estimate ignores patterns with a larger reduced cost
_SECONDS_PER_PRICING = 1e-3  # besides the knapsack
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for the two simplex methods


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """The LP's optimum over the patterns known so far."""

    objective: float  # not a bound: a better pattern may exist
    usage: model.Floats  # hosts filled like each pattern
    prices: model.Floats  # per VM kind
    thresholds: model.Floats  # per host kind: the total price above which a pattern improves the LP


@dataclasses.dataclass(frozen=True, eq=False)
class Round(Solution):
    """One round of column generation: a solution, and what the knapsack found at its prices."""

    host_values: model.Floats  # per host kind: no pattern has a higher total price
    bound: float  # a lower bound on the objective over all patterns
    new_patterns: int
    seconds: float  # an estimate of what pricing took, for a budget's count of work

    def proof(self, merged: Merged) -> bounds.Bound:
        """Return the bound that these prices prove for the problem behind the LP's kinds."""
        prices, values = self.prices[merged.vm_kind], self.host_values[merged.host_kind]
        return bounds.Bound(prices, values, merged.problem.in_use)


class PatternLP:
    """The LP over the patterns that are known so far.

    ``host_costs`` has a cost for each host kind: by default 0 if it is in use and 1 if it is empty.
    ``penalty`` is the cost of leaving out one VM, as one number or one for each kind. By default it
    is more than the cost of all hosts, up to 1,000.
    """

    def __init__(
        self,
        kinds: Kinds,
        host_costs: npt.ArrayLike | None = None,
        penalty: npt.ArrayLike | None = None,
    ) -> None:
        self.kinds = kinds
        self.vms_left, self.hosts_left = kinds.vm_counts.copy(), kinds.host_counts.copy()
        self._costs = np.array(~kinds.in_use if host_costs is None else host_costs, dtype=float)
        if penalty is None:
            penalty = min(self._costs @ kinds.host_counts + 1, _MAX_PENALTY)
        self.penalty = np.asarray(penalty, dtype=float)
        self.pattern_host = np.zeros(0, dtype=np.int64)
        self.patterns = sparse.csr_array((0, len(kinds.sizes)), dtype=np.int64)
        self._known: set[bytes] = set()
        self._program: highs.Program | None = None
        self._program_counts = np.append(self.vms_left, self.hosts_left)

    def add_patterns(self, host_kind: model.Ints, counts: model.Ints) -> int:
        """Add feasible patterns, a row of ``counts`` each, and return how many were new."""
        row, kind = np.divmod(np.flatnonzero(counts != 0), counts.shape[1])
        starts = np.searchsorted(row, np.arange(len(counts) + 1))
        entries = np.column_stack((kind, counts[row, kind], host_kind[row]))
        new = []
        for index, (start, stop) in enumerate(zip(starts.tolist(), starts[1:].tolist())):
            key = entries[start:stop].tobytes()
            if key and key not in self._known:
                self._known.add(key)
                new.append(index)
        if new:
            patterns = sparse.csr_array((entries[:, 1], kind, starts), shape=counts.shape)[new]
            self.patterns = sparse.vstack((self.patterns, patterns), format="csr")
            self.pattern_host = np.append(self.pattern_host, host_kind[new])
        return len(new)

    def pattern(self, index: int) -> tuple[int, model.Ints, model.Ints]:
        """Return a pattern's host kind, VM kinds and counts, cut down to the VMs that are left."""
        span = slice(*self.patterns.indptr[index : index + 2])
        vm_kinds = self.patterns.indices[span].astype(np.int64)
        counts = np.minimum(self.patterns.data[span], self.vms_left[vm_kinds])
        return int(self.pattern_host[index]), vm_kinds[counts > 0], counts[counts > 0]

    def set_counts(self, vms: model.Ints, hosts: model.Ints) -> None:
        """Change how many VMs and hosts of each kind there are. The patterns stay."""
        self.vms_left, self.hosts_left = vms.copy(), hosts.copy()

    def solve(self, budget: Budget) -> Solution | None:
        """Solve over the known patterns; None if time runs out."""
        result = self._updated_program().solve(budget)
        if result.duals is None or result.values is None:
            return None
        vm_kinds = len(self.vms_left)
        return self._solution(result.objective, result.values[vm_kinds:], result.duals)

    def estimate(self, near: Solution, passes: int = 1) -> Solution:
        """Move an earlier solution towards the optimum, quickly and roughly, by ``first_order``.

        Unlike ``solve``, it assumes that every VM can be placed.
        """
        usage = np.pad(near.usage, (0, len(self.pattern_host) - len(near.usage)))
        margin = (
            self.patterns @ (near.prices * (self.vms_left > 0)) - near.thresholds[self.pattern_host]
        )
        useful = (margin > -_MAX_REDUCED_COST) & (self.hosts_left[self.pattern_host] > 0)
        patterns = np.flatnonzero(useful)
        counts = np.append(self.vms_left, -self.hosts_left).astype(float)
        matrix, cost = self._columns(patterns, host_sign=-1), self._costs[self.pattern_host[useful]]
        matrix.data *= counts[matrix.indices] != 0
        matrix.eliminate_zeros()
        duals = np.append(near.prices, near.thresholds - self._costs) * (counts != 0)
        # A VM without a pattern counts as a host of its own, which keeps its price in bounds.
        penalty = np.where(counts > 0, near.thresholds.max() + _TOLERANCE, np.inf)
        start = usage[useful], duals
        used, duals = first_order.improve(cost, matrix, counts, penalty, start, passes)
        usage[:], usage[useful] = 0, used
        # Errors in the usage and in the duals largely cancel in the Lagrangian.
        objective = cost @ used + duals @ (counts - matrix @ used)
        duals[len(self.vms_left) :] *= -1
        return self._solution(float(objective), usage, duals)

    def by_volume(self, objective: float) -> Solution:
        """Guess a first solution, with prices proportional to size that add up to ``objective``."""
        size = (self.kinds.sizes / self.kinds.free.max(axis=0, initial=1)).sum(axis=1)
        prices = size * objective / max(size @ self.vms_left, _TOLERANCE)
        return Solution(objective, np.zeros(0), prices, self._costs)

    def price(self, solution: Solution, thoroughness: int = 1) -> Round:
        """Add the patterns that would improve a solution, and return them with a lower bound.

        The bound is the price of all VMs, less each host's highest possible profit at those prices.
        ``thoroughness`` widens the knapsack's search.
        """
        prices = solution.prices
        limits = np.minimum(self.kinds.limits, self.vms_left) * (self.hosts_left > 0)[:, None]
        fillings = knapsack.best_fillings(
            self.kinds.sizes, prices, self.kinds.free, limits, thoroughness, solution.thresholds
        )
        better = fillings.counts @ prices > solution.thresholds[fillings.space] + _TOLERANCE
        added = self.add_patterns(fillings.space[better], fillings.counts[better])
        profit = np.maximum(fillings.upper_bound - self._costs, 0)
        bound = float(prices @ self.vms_left - profit @ self.hosts_left)
        return Round(
            **vars(solution),
            host_values=fillings.upper_bound,
            bound=bound,
            new_patterns=added,
            seconds=fillings.seconds + _SECONDS_PER_PRICING,
        )

    def rounds(self, budget: Budget, thoroughness: int = 1) -> Iterator[Round]:
        """Yield rounds of solving and pricing, until no better pattern is found or time is up."""
        while (solution := self.solve(budget)) is not None:
            priced = self.price(solution, thoroughness)
            budget.spend(priced.seconds)
            yield priced
            if not priced.new_patterns:
                return

    def _solution(self, objective: float, usage: model.Floats, duals: model.Floats) -> Solution:
        prices, host_duals = np.split(duals, [len(self.vms_left)])
        prices = np.maximum(prices, 0) * (self.vms_left > 0)
        return Solution(objective, usage, prices, self._costs - host_duals)

    def _columns(self, patterns: model.Ints, host_sign: int = 1) -> sparse.csc_array:
        """Return the LP's columns for some patterns: VM kinds above, host kinds below."""
        chosen, vm_kinds = self.patterns[patterns], len(self.vms_left)
        ends = chosen.indptr[1:]
        rows = np.insert(chosen.indices, ends, vm_kinds + self.pattern_host[patterns])
        starts = chosen.indptr + np.arange(len(patterns) + 1)
        shape = (vm_kinds + len(self.hosts_left), len(patterns))
        return sparse.csc_array(
            (np.insert(chosen.data, ends, host_sign), rows, starts), shape=shape
        )

    def _updated_program(self) -> highs.Program:
        counts, vm_kinds = np.append(self.vms_left, self.hosts_left), len(self.vms_left)
        is_vm = np.arange(len(counts)) < vm_kinds
        lower, upper = np.where(is_vm, counts, -np.inf), np.where(is_vm, np.inf, counts)
        changed = np.flatnonzero(counts != self._program_counts)
        if self._program is None:
            self._program = highs.Program(lower, upper, presolve="off")
            self._program.add_columns(self.penalty, sparse.eye(len(counts), vm_kinds))
        self._program.set_row_bounds(changed, lower[changed], upper[changed])
        self._program_counts = counts
        new = np.arange(self._program.column_count - vm_kinds, len(self.pattern_host))
        if len(new):
            self._program.add_columns(self._costs[self.pattern_host[new]], self._columns(new))
        # New columns keep the last basis feasible; new counts keep its duals feasible.
        self._program.set_options(simplex_strategy=_DUAL if len(changed) else _PRIMAL)
        return self._program
