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
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import bound, keep_failover, sequence, soft_groups
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem, move_costs
from vbp_scheduler.migration.modes import consolidate, rearrange, relief, separate
from vbp_scheduler.migration.search import goal
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

# Shares of a pass's work. With --rearrange, the search without evictions is only a fallback.
_BOUND_SHARE, _SEARCH_SHARE, _FALLBACK_SHARE = 0.1, 0.5, 0.15
# Shares of the time left. What planning leaves is for the failover proof.
_BOUND_TIME, _PLANNING_TIME, _GLANCE_TIME = 0.25, 0.8, 0.15
_NEAR_PERCENT = 110  # of the bound
_SMALL_CLOUD = 200  # hosts


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    moves: list[Move]
    lower_bound: bound.LowerBound
    failover: failover.Failover
    tightest: tuple[int, int]
    next_moves: int = 0  # how many more a further run would make that cannot be joined to these
    may_evict: bool = False  # whether its last passes were allowed to evict


def plan(inventory: Inventory, settings: Settings, budget: Budget, proofs: Budget) -> Outcome:
    """Return the moves of all passes. ``proofs`` is the separate budget for failover proofs."""
    lower_bound = _bound(inventory, budget)
    relieved = _relief(inventory, settings, lower_bound, budget, proofs)
    relieved = _separated(inventory, settings, lower_bound, relieved, proofs) or relieved
    search = _Search(inventory, settings, lower_bound, budget, proofs)
    if not settings.rearrange:
        return search.passes(may_evict=False)
    # Rearranging must never be worse than a plan without it, so it makes that plan too. The
    # likelier winner goes first, in case time runs out.
    plain_first = search.is_near_without_evictions()
    best = search.passes(not plain_first, relieved)
    if not budget.expired and not search.is_good_enough(best, may_evict=not plain_first):
        other = search.passes(plain_first, relieved)
        best = search.better(*((best, other) if plain_first else (other, best)))
    return best if best.may_evict else search.passes(True, best)


@dataclasses.dataclass(frozen=True)
class _Search:
    inventory: Inventory
    settings: Settings
    lower_bound: bound.LowerBound
    budget: Budget
    proofs: Budget

    def passes(self, may_evict: bool, first: Outcome | None = None) -> Outcome:
        """Add passes to ``first``, or start anew, until one moves nothing or time is up."""
        inventory, lower_bound, budget = self.inventory, self.lower_bound, self.budget
        settings = dataclasses.replace(self.settings, rearrange=may_evict)
        outcome = first or _one_pass(inventory, settings, lower_bound, budget, self.proofs)
        next_moves = 0
        while outcome.moves and not budget.expired:
            host_of = self._host_of(outcome)
            after = dataclasses.replace(
                inventory, vms=dataclasses.replace(inventory.vms, host=host_of)
            )
            left = None if settings.max_moves is None else settings.max_moves - len(outcome.moves)
            if left == 0:
                break
            if not bound.is_the_same(inventory, after):
                lower_bound = _bound(after, budget)
            again = dataclasses.replace(settings, max_moves=left)
            joining = self.settings if first else settings
            more = _one_pass(after, again, lower_bound, budget, self.proofs, outcome.failover)
            moves = _joined(inventory, outcome.moves + more.moves, joining) if more.moves else None
            if moves is None and more.moves and outcome is first:
                # The plans join more easily if the VMs that have moved stay where they are.
                movable = after.vms.movable & (host_of == inventory.vms.host)
                held = dataclasses.replace(
                    after, vms=dataclasses.replace(after.vms, movable=movable)
                )
                fewer = _one_pass(held, again, lower_bound, budget, self.proofs, outcome.failover)
                if fewer.moves:
                    more, moves = fewer, _joined(inventory, outcome.moves + fewer.moves, joining)
            if moves is None or not more.failover.complete:
                next_moves = len(more.moves)
                break
            outcome = dataclasses.replace(outcome, moves=moves, failover=more.failover)
        return dataclasses.replace(outcome, next_moves=next_moves, may_evict=may_evict)

    def is_near_without_evictions(self) -> bool:
        """Say whether a greedy pass alone gets near the bound, so that evictions gain little."""
        drain = DrainProblem(self.inventory, self.settings)
        if drain.keeps_load:
            return False  # that search evicts only after it has done without
        glance = Budget(self.budget.remaining * _GLANCE_TIME)
        candidate = consolidate.greedy(drain, np.random.default_rng(0), glance)
        return 100 * candidate.cost.hosts <= _NEAR_PERCENT * self.lower_bound.cost

    def is_good_enough(self, outcome: Outcome, may_evict: bool) -> bool:
        """Say whether the other kind of plan is not worth making."""
        if self._cost(outcome) > self._target:
            return False
        # Only in a small cloud are evictions likely to free as many hosts with fewer moves.
        return may_evict or len(self.inventory.hosts.names) > _SMALL_CLOUD

    def better(self, plain: Outcome, rearranged: Outcome) -> Outcome:
        if plain.failover.complete != rearranged.failover.complete:
            return plain if plain.failover.complete else rearranged
        target = min(self._target, self._cost(plain))

        each_cost = move_costs(self.inventory, self.settings.move_cost)

        def rank(outcome: Outcome) -> tuple[int, int, int]:
            hosts, moved = self._cost(outcome), [move.vm for move in outcome.moves]
            return max(hosts, target), int(each_cost[moved].sum()), hosts

        return min(rearranged, plain, key=rank)

    @property
    def _target(self) -> int:
        return rearrange.target(self.lower_bound.cost, self.settings.max_moves)

    def _host_of(self, outcome: Outcome) -> model.Ints:
        vms, _, destinations = np.array(outcome.moves, dtype=np.int64).reshape(-1, 3).T
        return self.inventory.assignment(vms, destinations, self.inventory.vms.host)

    def _cost(self, outcome: Outcome) -> int:
        """Return the cost of the hosts in use, in the bound's unit. With racks, standby counts."""
        hosts = self.inventory.hosts
        is_on = self.inventory.vm_counts(self._host_of(outcome)) > 0
        if hosts.failure_domain_name:
            is_on[outcome.failover.standby] = True
        if hosts.cost is None:
            return int(is_on.sum())
        return round(float(hosts.cost @ is_on) / self.lower_bound.cost_unit)


def _bound(inventory: Inventory, budget: Budget) -> bound.LowerBound:
    return bound.repacked(inventory, budget.share(_BOUND_TIME).step(_BOUND_SHARE), keeps_load=True)


def _relief(
    inventory: Inventory,
    settings: Settings,
    lower_bound: bound.LowerBound,
    budget: Budget,
    proofs: Budget,
) -> Outcome | None:
    """Return the pass that relieves hot hosts, if it is asked for and has anything to move."""
    load = MeasuredLoad.of(inventory)
    if not (settings.rearrange and load and load.hot(inventory.vms.host).any()):
        return None
    planning = budget.share(_PLANNING_TIME)

    def best_candidate(closed: model.Bools) -> Candidate:
        drain = DrainProblem(inventory, settings, closed, may_evict=True)
        return relief.best_candidate(drain, planning, make_room=True)

    guard = keep_failover.Guard(inventory, settings.failures, proofs, levels=False)
    candidate, proof = guard.best(best_candidate, planning)
    tightest = int(candidate.kept.sum()), candidate.move_count
    return (
        Outcome(candidate.moves(), lower_bound, proof, tightest) if candidate.move_count else None
    )


def _separated(
    inventory: Inventory,
    settings: Settings,
    lower_bound: bound.LowerBound,
    relieved: Outcome | None,
    proofs: Budget,
) -> Outcome | None:
    """Add the moves that repair broken rules, if rearranging is asked for and has any."""
    earlier = relieved.moves if relieved else []
    if not settings.rearrange or not (plan := separate.plan(inventory, settings, earlier, proofs)):
        return None
    moves, proof = plan
    host_of = plan_check.in_order(inventory, moves, settings.break_soft_groups)
    tightest = int(np.count_nonzero(inventory.vm_counts(host_of))), len(moves)
    return Outcome(moves, lower_bound, proof, tightest)


def _one_pass(
    inventory: Inventory,
    settings: Settings,
    lower_bound: bound.LowerBound,
    budget: Budget,
    proofs: Budget,
    proof: failover.Failover | None = None,
) -> Outcome:
    # Every pass has as much work planned as the first, and so does what a further run would do.
    planning = Budget(budget.remaining * _PLANNING_TIME, planned=budget.planned * _PLANNING_TIME)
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


def _joined(inventory: Inventory, moves: list[Move], settings: Settings) -> list[Move] | None:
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
