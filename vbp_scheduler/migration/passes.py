"""Plan, and plan again on the result, until a further run would make no moves.

Once VMs have moved, a search can see gains that it could not see before. The passes are joined
into one plan, in which each VM goes straight to its last host. One gain cannot be joined to a plan
whose moves must fit in any order: filling a host again that the plan has emptied.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import bound, keep_failover, sequence, soft_groups
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import consolidate, rearrange
from vbp_scheduler.migration.search import goal
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

# Shares of a pass's work. With --rearrange, the search without evictions is only a fallback.
_BOUND_SHARE, _SEARCH_SHARE, _FALLBACK_SHARE = 0.1, 0.5, 0.15
# Shares of the time left. What planning leaves is for the failover proof.
_BOUND_TIME, PLANNING_TIME = 0.25, 0.8
_JOINING_SECONDS_PER_MOVE = 1e-4  # to join a further pass to a plan, and to check the result


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    moves: list[Move]
    lower_bound: bound.LowerBound
    failover: failover.Failover
    tightest: tuple[int, int]
    next_moves: int = 0  # how many more a further run would make that cannot be joined to these
    may_evict: bool = False  # whether its last passes were allowed to evict

    def host_of(self, inventory: Inventory) -> model.Ints:
        vms, _, destinations = np.array(self.moves, dtype=np.int64).reshape(-1, 3).T
        return inventory.assignment(vms, destinations, inventory.vms.host)

    def after(self, inventory: Inventory, may_move_again: bool = True) -> Inventory:
        """Return the cloud as these moves leave it."""
        host_of, vms = self.host_of(inventory), inventory.vms
        movable = vms.movable & (may_move_again | (host_of == vms.host))
        return dataclasses.replace(
            inventory, vms=dataclasses.replace(vms, host=host_of, movable=movable)
        )


def repeat(
    inventory: Inventory,
    settings: Settings,
    lower_bound: bound.LowerBound,
    budget: Budget,
    proofs: Budget,
    first: Outcome | None = None,
) -> Outcome:
    """Add passes to ``first``, or start anew, until one moves nothing or time is up.

    ``proofs`` is the separate budget for failover proofs.
    """
    outcome = first or _one_pass(inventory, settings, lower_bound, budget, proofs)
    next_moves = 0
    while outcome.moves and not budget.expired:
        if budget.remaining < _JOINING_SECONDS_PER_MOVE * len(outcome.moves):
            budget.note_cut()
            break
        after = outcome.after(inventory)
        left = None if settings.max_moves is None else settings.max_moves - len(outcome.moves)
        if left == 0:
            break
        if not bound.is_the_same(inventory, after):
            lower_bound = bound_of(after, budget)
        again = dataclasses.replace(settings, max_moves=left)
        joining = dataclasses.replace(settings, rearrange=settings.rearrange or bool(first))
        more = _one_pass(after, again, lower_bound, budget, proofs, outcome.failover)
        moves = joined(inventory, outcome.moves + more.moves, joining) if more.moves else None
        if moves is None and more.moves and outcome is first:
            # The plans join more easily if the VMs that have moved stay where they are.
            held = outcome.after(inventory, may_move_again=False)
            fewer = _one_pass(held, again, lower_bound, budget, proofs, outcome.failover)
            if fewer.moves:
                more, moves = fewer, joined(inventory, outcome.moves + fewer.moves, joining)
        if moves is None or not more.failover.complete:
            next_moves = len(more.moves)
            break
        outcome = dataclasses.replace(outcome, moves=moves, failover=more.failover)
    return dataclasses.replace(outcome, next_moves=next_moves, may_evict=settings.rearrange)


def bound_of(inventory: Inventory, budget: Budget) -> bound.LowerBound:
    return bound.repacked(inventory, budget.share(_BOUND_TIME).step(_BOUND_SHARE), keeps_load=True)


def _one_pass(
    inventory: Inventory,
    settings: Settings,
    lower_bound: bound.LowerBound,
    budget: Budget,
    proofs: Budget,
    proof: failover.Failover | None = None,
) -> Outcome:
    # Every pass has as much work planned as the first, and so does what a further run would do.
    planning = Budget(budget.remaining * PLANNING_TIME, planned=budget.planned * PLANNING_TIME)
    tightest = []

    def best_candidate(closed: model.Bools) -> Candidate:
        drain = DrainProblem(inventory, settings, closed)
        # With racks, the margin above the bound is spent on levelling them.
        keeps_racks = settings.failures and inventory.hosts.failure_domain_name
        spare_moves = settings.max_moves is None and not keeps_racks
        target = goal.Goal(drain, lower_bound.cost, spare_moves)
        is_fallback = settings.rearrange and not drain.keeps_load
        searching = (
            planning.share(0.4).step(_FALLBACK_SHARE)
            if is_fallback
            else planning.step(_SEARCH_SHARE)
        )
        candidate, tight = consolidate.best_candidates(drain, target, searching, settings.seed)
        soft_groups.spread(candidate, planning)
        tightest.append((int(tight.kept.sum()), tight.move_count))
        if settings.rearrange:
            return _rearranged(candidate, lower_bound, settings, planning, closed)
        return candidate

    guard = keep_failover.Guard(inventory, settings.failures, proofs, proof)
    candidate, proof = guard.best(best_candidate, planning)
    if planning.was_cut:
        budget.note_cut()
    return Outcome(candidate.moves(), lower_bound, proof, tightest[-1])


def _rearranged(
    plain: Candidate,
    lower_bound: bound.LowerBound,
    settings: Settings,
    budget: Budget,
    closed: model.Bools,
) -> Candidate:
    """Return a candidate with evictions if that beats ``plain``, and never with more hosts."""
    target = rearrange.target(lower_bound.cost, settings.max_moves)
    if plain.cost.hosts <= target and not len(plain.moved):
        return plain
    target = min(target, plain.cost.hosts)
    drain = DrainProblem(plain.drain.inventory, settings, closed, may_evict=True)
    candidate = rearrange.best_candidate(drain, target, budget, settings.seed, plain)
    return min(plain, candidate, key=lambda candidate: rearrange.rank(candidate, target))


def joined(inventory: Inventory, moves: list[Move], settings: Settings) -> list[Move] | None:
    """Return moves with the same result in which no VM moves twice, or None if there are none."""
    before, host_of = inventory.vms.host, inventory.vms.host.copy()
    last_move = np.zeros(len(before), dtype=np.int64)
    for number, move in enumerate(moves):
        host_of[move.vm], last_move[move.vm] = move.destination, number
    cloud = plan_check.start(inventory, settings.break_soft_groups)
    for after in (sequence.without_detours(cloud, host_of), host_of):
        vms = np.flatnonzero(after != before)
        is_evicted = inventory.vm_counts(after)[before[vms]] > 0
        keys = (before[vms], cloud.vm_counts[before[vms]], last_move[vms] * is_evicted, ~is_evicted)
        direct = [
            Move(vm, int(before[vm]), int(after[vm])) for vm in vms[np.lexsort(keys)].tolist()
        ]
        if settings.rearrange or not is_evicted.any():
            ordered, stuck = sequence.order(cloud, direct)
            if not stuck:
                return ordered
    return None
