"""Which of two consolidations is the better one."""

from __future__ import annotations

import numpy as np

from vbp_scheduler.migration.candidate import Cost
from vbp_scheduler.migration.drain_problem import DrainProblem

# The last few hosts cost the most migrations. A plan may stay this far above the bound on hosts...
HOSTS_PERCENT = 104
# ...where that keeps its moves within this much of the least conceivable.
MOVES_PERCENT = 130
# The margin is at most this much of the possible gain, so that a well packed cloud still gains.
GIVEN_UP_PERCENT = 10
# A second run must not free the hosts that the first found too costly. So in a cloud within the
# margin, emptying a host may take only as many moves as an average host has VMs, or this many if
# that is more.
_LEAST_MOVES_FOR_A_HOST = 2


class Goal:
    """The fewest hosts, and then the fewest moves.

    Where hosts or moves have costs, these stand in for the numbers. ``least_cost`` is a lower bound
    on the hosts' cost.

    With ``spare_moves``, the hosts that take the most moves may stay in use, unless hosts have
    costs. For example, 243 hosts are in use and the bound is 138. 4% of 138 is 5, which is less
    than 10% of the 105 that can be freed, so 143 hosts are enough. Below that, a plan that empties
    k hosts is better only if it needs at most 1.3 times the moves of the k emptiest hosts.
    """

    def __init__(self, drain: DrainProblem, least_cost: int, spare_moves: bool) -> None:
        problem = drain.problem
        self._before = int(problem.costs @ problem.in_use)
        hosts = np.flatnonzero(drain.can_empty & problem.in_use)
        moves = np.cumsum(np.sort(drain.vm_counts[hosts]))
        costliest = np.sort(problem.costs[hosts])[::-1][: (moves <= drain.max_moves).sum()]
        self.least_cost = max(least_cost, self._before - int(costliest.sum()))
        # The least conceivable move cost for k hosts: that of the k hosts which take the least.
        self._least_move_cost = np.cumsum([0, *np.sort(drain.emptying_costs[hosts])])
        self._has_costs = problem.has_costs

        self.enough_hosts, self._move_cost_per_host = 0, np.inf
        if spare_moves and not problem.has_costs:
            margin = least_cost * (HOSTS_PERCENT - 100)
            slack = min(margin, (self._before - least_cost) * GIVEN_UP_PERCENT)
            self.enough_hosts = least_cost + slack // 100
            if 0 < self._before <= least_cost + margin // 100:
                average = max(drain.vm_counts.sum() / self._before, _LEAST_MOVES_FOR_A_HOST)
                self._move_cost_per_host = average * drain.typical_move_cost

    def rank(self, cost: Cost) -> tuple[int, ...]:
        """Return a key that is smaller for the better candidate."""
        hosts, moves = cost
        if hosts < self._before and moves > self._move_cost_per_host * (self._before - hosts):
            return 3, moves, hosts
        if hosts > self.enough_hosts:
            return 2, hosts, moves
        return (0, hosts, moves) if self._is_cheap(cost) else (1, moves, hosts)

    def is_wasteful(self, cost: Cost) -> bool:
        """Say whether a candidate with more hosts and fewer moves could be better."""
        return cost.hosts < self.enough_hosts and not self._is_cheap(cost)

    def is_met(self, cost: Cost) -> bool:
        """Say whether no candidate can be better."""
        return bool(cost <= (self.least_cost, self._least_moves_down_to(self.least_cost)))

    def _is_cheap(self, cost: Cost) -> bool:
        return bool(100 * cost.moves <= MOVES_PERCENT * self._least_moves_down_to(cost.hosts))

    def _least_moves_down_to(self, hosts: int) -> int:
        return self._least_move_cost[0 if self._has_costs else max(self._before - hosts, 0)]
