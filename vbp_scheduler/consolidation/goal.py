"""Which of two consolidations is the better one."""

from __future__ import annotations

import numpy as np

from vbp_scheduler.consolidation.draft import Draft
from vbp_scheduler.consolidation.drain_problem import DrainProblem

# The last few hosts cost the most migrations. A plan may stay this far above the bound on hosts...
HOSTS_PERCENT = 104
# ...where that keeps its moves within this much of the least conceivable.
MOVES_PERCENT = 130
# A cloud that is packed well already must not lose its whole gain that way.
GIVEN_UP_PERCENT = 10


class Goal:
    """The fewest hosts, then the fewest moves; but ``spare_moves`` gives up the dearest hosts."""

    def __init__(self, drain: DrainProblem, lower_bound: int, spare_moves: bool) -> None:
        in_use = drain.problem.in_use
        self._before = int(in_use.sum())
        # The least conceivable moves for k hosts: the VMs of the k hosts that have the fewest.
        self._least_moves = np.cumsum([0, *np.sort(drain.vm_counts[drain.can_empty & in_use])])
        affordable = int((self._least_moves <= drain.max_moves).sum()) - 1
        self.fewest_hosts = max(lower_bound, self._before - affordable)
        slack = min(
            lower_bound * (HOSTS_PERCENT - 100), (self._before - lower_bound) * GIVEN_UP_PERCENT
        )
        self.enough_hosts = lower_bound + slack // 100 if spare_moves else 0

    def rank(self, draft: Draft) -> tuple[int, ...]:
        """Return a key that is smaller for the better draft."""
        hosts, moves = draft.cost
        if hosts > self.enough_hosts:
            return 2, hosts, moves
        return (0, hosts, moves) if self._has_few_moves(hosts, moves) else (1, moves, hosts)

    def is_wasteful(self, draft: Draft) -> bool:
        """Say whether a draft with more hosts and fewer moves could be better."""
        hosts, moves = draft.cost
        return hosts < self.enough_hosts and not self._has_few_moves(hosts, moves)

    def is_met(self, draft: Draft) -> bool:
        """Say whether no draft can be better."""
        least_moves = self._least_moves[self._before - self.fewest_hosts]
        return bool(draft.cost <= (self.fewest_hosts, least_moves))

    def _has_few_moves(self, hosts: int, moves: int) -> bool:
        return bool(100 * moves <= MOVES_PERCENT * self._least_moves[max(self._before - hosts, 0)])
