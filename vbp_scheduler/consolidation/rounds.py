"""Plan, and plan again on the result, until a further run would make no moves.

Once VMs have moved, a search can see gains that it could not see before. The rounds are joined
into one plan, in which each VM goes straight to its last host.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.consolidation import (
    bound,
    failover,
    goal,
    keep_failover,
    rearrange,
    replay,
    search,
    sequence,
    soft_groups,
)
from vbp_scheduler.consolidation.draft import Draft
from vbp_scheduler.consolidation.drain_problem import DrainProblem
from vbp_scheduler.consolidation.replay import Move
from vbp_scheduler.consolidation.settings import Settings
from vbp_scheduler.solvers.budget import Budget

# Of a round's work. With --rearrange, the search without evictions is only a fallback.
_BOUND_SHARE, _SEARCH_SHARE, _FALLBACK_SHARE = 0.1, 0.5, 0.15
# Of the time left: the rest is for the failover proof.
_PLANNING_TIME = 0.8


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    moves: list[Move]
    lower_bound: bound.LowerBound
    failover: failover.Failover
    tightest: tuple[int, int]


def plan(found: inventory.Inventory, settings: Settings, budget: Budget, proofs: Budget) -> Outcome:
    """``proofs`` is the budget for failover proofs, which outlasts that for the search."""
    planned = budget.planned
    outcome = _round(found, settings, budget, proofs)
    while outcome.moves and not budget.expired:
        host_of = replay.in_order(found, outcome.moves, settings.break_soft_groups)
        after = dataclasses.replace(found, vms=dataclasses.replace(found.vms, host=host_of))
        left = None if settings.max_moves is None else settings.max_moves - len(outcome.moves)
        # With as much work planned as the first, a round is just what a further run would do.
        again = Budget(budget.remaining, planned=planned)
        more = _round(
            after, dataclasses.replace(settings, max_moves=left), again, proofs, outcome.failover
        )
        moves = _joined(found, outcome.moves + more.moves, settings) if more.moves else None
        if moves is None or not more.failover.complete:
            break
        outcome = dataclasses.replace(outcome, moves=moves, failover=more.failover)
    return outcome


def _round(
    found: inventory.Inventory,
    settings: Settings,
    budget: Budget,
    proofs: Budget,
    proof: failover.Failover | None = None,
) -> Outcome:
    planning = budget.share(_PLANNING_TIME)
    lower_bound = bound.repacked(found, planning.step(_BOUND_SHARE))
    tightest = []

    def best_draft(closed: model.Bools) -> Draft:
        drain = DrainProblem.of(found, settings, closed=closed)
        target = goal.Goal(drain, lower_bound.cost, spare_moves=settings.max_moves is None)
        share = _FALLBACK_SHARE if settings.rearrange else _SEARCH_SHARE
        searching = (planning.share(0.4) if settings.rearrange else planning).step(share)
        draft, tight = search.best_drafts(drain, target, searching, settings.seed)
        soft_groups.spread(draft, planning)
        tightest.append((int(tight.kept.sum()), tight.move_count))
        if settings.rearrange:
            return rearranged(draft, lower_bound, settings, planning, closed)
        return draft

    guard = keep_failover.Guard(found, settings.failures, proofs, proof)
    draft, proof = guard.best(best_draft, planning)
    return Outcome(draft.moves(), lower_bound, proof, tightest[-1])


def rearranged(
    plain: Draft,
    lower_bound: bound.LowerBound,
    settings: Settings,
    budget: Budget,
    closed: model.Bools | None = None,
) -> Draft:
    """Return a draft with evictions if that beats one without, and never one with more hosts."""
    target = rearrange.target(lower_bound.cost, settings.max_moves)
    if plain.cost[0] <= target and not len(plain.moved):
        return plain
    target = min(target, plain.cost[0])
    drain = DrainProblem.of(plain.drain.found, settings, every_vm=True, closed=closed)
    draft = rearrange.best_draft(drain, target, budget, settings.seed)
    return min(plain, draft, key=lambda draft: rearrange.rank(draft, target))


def _joined(found: inventory.Inventory, moves: list[Move], settings: Settings) -> list[Move] | None:
    """Return moves with the same end in which no VM moves twice, or None if there are none."""
    before, host_of = found.vms.host, found.vms.host.copy()
    turn = np.zeros(len(before), dtype=np.int64)
    for number, move in enumerate(moves):
        host_of[move.vm], turn[move.vm] = move.destination, number
    vm_counts = found.vm_counts(before)
    for after in (sequence.without_detours(found, host_of), host_of):
        vms = np.flatnonzero(after != before)
        is_evicted = found.vm_counts(after)[before[vms]] > 0
        keys = (before[vms], vm_counts[before[vms]], turn[vms] * is_evicted, ~is_evicted)
        direct = [
            Move(vm, int(before[vm]), int(after[vm])) for vm in vms[np.lexsort(keys)].tolist()
        ]
        if settings.rearrange or not is_evicted.any():
            ordered, stuck = sequence.order(found, direct, settings.break_soft_groups)
            if not stuck:
                return ordered
    return None
