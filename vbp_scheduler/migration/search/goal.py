"""Which of two consolidations is the better one."""

from __future__ import annotations

import numpy as np

from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem

# The last few hosts cost the most migrations. A plan may stay this far above the bound on hosts...
HOSTS_PERCENT = 104
# ...where that keeps its moves within this much of the least conceivable.
MOVES_PERCENT = 130
# A cloud that is packed well already must not lose its whole gain that way.
GIVEN_UP_PERCENT = 10
# But the next run must not go on where a plan has stopped. So once a cloud is within the margin, a
# host is worth the effort of moving an average host's VMs, or this many if that is more.
_MOVES_ALWAYS_WORTH_A_HOST = 2


class Goal:
    """The fewest hosts, then the fewest moves; but ``spare_moves`` gives up the dearest hosts.

    Where hosts have costs, or moves do, these stand in for the numbers: see ``Candidate.cost``.
    ``least_cost`` is a lower bound on the first. No host with a cost is given up.
    """

    def __init__(self, drain: DrainProblem, least_cost: int, spare_moves: bool) -> None:
        problem = drain.problem
        self._before = int(problem.costs @ problem.in_use)
        hosts = np.flatnonzero(drain.can_empty & problem.in_use)
        moves = np.cumsum(np.sort(drain.vm_counts[hosts]))
        dearest = np.sort(problem.costs[hosts])[::-1][: (moves <= drain.max_moves).sum()]
        self.least_cost = max(least_cost, self._before - int(dearest.sum()))
        # The least conceivable effort for k hosts: that of the k hosts which take the least.
        self._least_effort = np.cumsum([0, *np.sort(drain.emptying_costs[hosts])])
        self._has_costs = problem.has_costs

        self.enough_hosts, self._effort_per_host = 0, np.inf
        if spare_moves and not problem.has_costs:
            margin = least_cost * (HOSTS_PERCENT - 100)
            slack = min(margin, (self._before - least_cost) * GIVEN_UP_PERCENT)
            self.enough_hosts = least_cost + slack // 100
            if 0 < self._before <= least_cost + margin // 100:
                average = max(drain.vm_counts.sum() / self._before, _MOVES_ALWAYS_WORTH_A_HOST)
                self._effort_per_host = average * drain.typical_move_cost

    def rank(self, candidate: Candidate) -> tuple[int, ...]:
        """Return a key that is smaller for the better candidate."""
        hosts, effort = candidate.cost
        if hosts < self._before and effort > self._effort_per_host * (self._before - hosts):
            return 3, effort, hosts
        if hosts > self.enough_hosts:
            return 2, hosts, effort
        return (0, hosts, effort) if self._is_cheap(hosts, effort) else (1, effort, hosts)

    def is_wasteful(self, candidate: Candidate) -> bool:
        """Say whether a candidate with more hosts and fewer moves could be better."""
        hosts, effort = candidate.cost
        return hosts < self.enough_hosts and not self._is_cheap(hosts, effort)

    def is_met(self, candidate: Candidate) -> bool:
        """Say whether no candidate can be better."""
        emptied = 0 if self._has_costs else max(self._before - self.least_cost, 0)
        return bool(candidate.cost <= (self.least_cost, self._least_effort[emptied]))

    def _is_cheap(self, hosts: int, effort: int) -> bool:
        emptied = 0 if self._has_costs else max(self._before - hosts, 0)
        return bool(100 * effort <= MOVES_PERCENT * self._least_effort[emptied])
