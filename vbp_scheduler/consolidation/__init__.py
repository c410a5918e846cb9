"""Plan live migrations that empty hosts.

A host is either emptied or kept, and VMs go only from emptied hosts to the free space of kept
ones. So every move helps to free a host, no VM moves twice, and the moves fit in any order.

Start with ``consolidate`` below. It states the question as a ``drain_problem``, has ``search`` find
the best ``draft`` (a candidate solution) by the ``goal``, and checks the moves with ``replay``.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.consolidation import bound, drain_problem, goal, replay, search, soft_groups
from vbp_scheduler.consolidation.replay import Move
from vbp_scheduler.solvers.budget import Budget

_BOUND_SHARE = 0.1
_SEARCH_SHARE = 0.98


@dataclasses.dataclass(frozen=True, eq=False)
class Consolidation:
    moves: list[Move]  # host by host, the one with the fewest VMs first
    host_of: model.Ints  # every VM's host after the moves
    hosts_before: int
    hosts_after: int
    lower_bound: int  # on the hosts in use after any number of migrations
    tightest: tuple[int, int]  # hosts and moves of the plan with the fewest hosts that was seen


def consolidate(
    found: inventory.Inventory, budget: Budget, max_moves: int | None = None, seed: int = 0
) -> Consolidation:
    """Leave the fewest hosts in use, and then make the fewest moves.

    Without ``max_moves``, the last few hosts are given up if they cost too many: see ``goal``.
    """
    lower_bound = bound.hosts_needed(found, budget.share(_BOUND_SHARE))
    drain = drain_problem.DrainProblem(found, max_moves)
    target = goal.Goal(drain, lower_bound, spare_moves=max_moves is None)
    draft, tightest = search.best_drafts(drain, target, budget.share(_SEARCH_SHARE), seed)
    soft_groups.spread(found, draft, budget)

    moved = draft.moved
    sources = drain.source[moved]
    moved = moved[np.lexsort((sources, drain.vm_counts[sources]))]
    columns = (drain.vms[moved], drain.source[moved], draft.destination[moved])
    moves = [Move(*row) for row in np.column_stack(columns).tolist()]
    host_of = replay.carry_out(found, moves)
    return Consolidation(
        moves,
        host_of,
        hosts_before=int(np.count_nonzero(drain.vm_counts)),
        hosts_after=int(np.count_nonzero(found.vm_counts(host_of))),
        lower_bound=lower_bound,
        tightest=tightest.cost,
    )
