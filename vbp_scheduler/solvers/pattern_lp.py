"""The pattern LP of Gilmore and Gomory, solved by column generation.

A pattern is one way to fill one kind of host. With x[p] hosts filled like pattern p:

    minimise    sum of cost[host kind of p] * x[p]  +  penalty * VMs left out
    such that   every VM kind is covered or left out, and no host kind is overdrawn

The LP starts with few patterns. Its duals give each VM kind a price, a knapsack finds the patterns
that are worth more than they cost at those prices, and these join the LP, until none is left.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.solvers import highs, knapsack
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.kinds import Kinds

_TOLERANCE = 1e-6
_MOST_PENALTY = 1000.0  # more would only cost precision
_PRIMAL_SIMPLEX = 4  # new columns keep the last basis feasible


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """One solve of the LP, and the knapsack at its prices."""

    objective: float  # over the patterns known so far: not a bound
    usage: model.Floats  # hosts filled like each pattern known at the solve
    prices: model.Floats  # per VM kind
    host_values: model.Floats  # per host kind: no filling is worth more at these prices
    bound: float  # on the objective over all patterns


class PatternLP:
    """``host_costs`` default to 0 for a host in use and 1 for an empty one.

    ``penalty`` is the cost of leaving out one VM, of any kind or of each. By default it outweighs
    the hosts.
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
            penalty = min(self._costs @ kinds.host_counts + 1, _MOST_PENALTY)
        vm_kinds, row_count = len(kinds.sizes), len(kinds.sizes) + len(kinds.free)
        self.pattern_host = np.zeros(0, dtype=np.int64)
        self.patterns = sparse.csr_array((0, vm_kinds), dtype=np.int64)
        self._known: set[bytes] = set()
        self._program = highs.Program(
            *self._row_bounds(), presolve="off", simplex_strategy=_PRIMAL_SIMPLEX
        )
        self._program.add_columns(penalty, sparse.eye(row_count, vm_kinds))

    def add_patterns(self, host_kind: model.Ints, counts: model.Ints) -> int:
        """Add feasible patterns, a row of ``counts`` each, and return how many were new."""
        new = []
        for index, row in enumerate(np.column_stack((counts, host_kind + 1))):
            filled = np.flatnonzero(row)
            key = filled.tobytes() + row[filled].tobytes()
            if key not in self._known:
                self._known.add(key)
                new.append(index)
        if new:
            hosts, patterns = host_kind[new], sparse.csr_array(counts[new])
            one_host = sparse.csr_array(
                (np.ones(len(new)), hosts, np.arange(len(new) + 1)),
                shape=(len(new), len(self.hosts_left)),
            )
            self._program.add_columns(self._costs[hosts], sparse.hstack((patterns, one_host)).T)
            self.pattern_host = np.append(self.pattern_host, hosts)
            self.patterns = sparse.vstack((self.patterns, patterns), format="csr")
        return len(new)

    def set_counts(self, vms: model.Ints, hosts: model.Ints) -> None:
        """Change how many VMs and hosts of each kind there are. The patterns stay."""
        changed = np.flatnonzero(np.append(vms != self.vms_left, hosts != self.hosts_left))
        self.vms_left, self.hosts_left = vms.copy(), hosts.copy()
        lower, upper = self._row_bounds()
        self._program.set_row_bounds(changed, lower[changed], upper[changed])

    def rounds(self, budget: Budget, effort: int = 1) -> Iterator[Round]:
        """Improve the LP round by round, until no better pattern is found or time is up."""
        vm_kinds = len(self.vms_left)
        while True:
            outcome = self._program.solve(budget)
            if outcome.duals is None or outcome.values is None:
                return
            prices = np.maximum(outcome.duals[:vm_kinds], 0) * (self.vms_left > 0)
            found = knapsack.best_fillings(
                self.kinds.sizes,
                prices,
                self.kinds.free,
                np.minimum(self.kinds.limits, self.vms_left) * (self.hosts_left > 0)[:, None],
                effort,
            )
            profit = np.maximum(found.ceiling - self._costs, 0)
            bound = float(prices @ self.vms_left - profit @ self.hosts_left)
            yield Round(outcome.objective, outcome.values[vm_kinds:], prices, found.ceiling, bound)
            rent = self._costs - outcome.duals[vm_kinds:]
            better = found.counts @ prices > rent[found.space] + _TOLERANCE
            if not self.add_patterns(found.space[better], found.counts[better]):
                return

    def _row_bounds(self) -> tuple[model.Floats, model.Floats]:
        lower = np.append(self.vms_left, np.full(len(self.hosts_left), -highs.INFINITY))
        upper = np.append(np.full(len(self.vms_left), highs.INFINITY), self.hosts_left)
        return lower, upper
