"""The stages of a plan that frees hosts: with --rearrange, repairs first, and then two searches."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.migration import bound, keep_failover, passes
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem, move_costs
from vbp_scheduler.migration.modes import consolidate, rearrange, relief, separate
from vbp_scheduler.migration.passes import Outcome
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

_GLANCE_TIME = 0.15  # of the time left
_TIME_WHILE_HOT = 0.7  # of the time left, to empty hosts. The rest is for further relief
_MOST_RELIEFS = 4
_NEAR_PERCENT = 110  # of the bound
_SMALL_CLOUD, _LARGE_CLOUD = 200, 30_000  # hosts, and VMs


def plan(inventory: Inventory, settings: Settings, budget: Budget, proofs: Budget) -> Outcome:
    """Return the moves of all stages. ``proofs`` is the separate budget for failover proofs."""
    lower_bound = passes.bound_of(inventory, budget)
    relieved = _relief(inventory, settings, lower_bound, budget, proofs)
    relieved = _separated(inventory, settings, lower_bound, relieved, proofs) or relieved
    search = _Search(inventory, settings, lower_bound, budget, proofs)
    if not settings.rearrange:
        return search.run(may_evict=False)
    if not _has_hot_hosts(relieved.after(inventory) if relieved else inventory):
        return search.rearranged(relieved)
    best = dataclasses.replace(search, budget=budget.share(_TIME_WHILE_HOT)).rearranged(relieved)
    return _relieved_again(inventory, settings, best, budget, proofs)


@dataclasses.dataclass(frozen=True)
class _Search:
    inventory: Inventory
    settings: Settings
    lower_bound: bound.LowerBound
    budget: Budget
    proofs: Budget

    def run(self, may_evict: bool, first: Outcome | None = None) -> Outcome:
        settings = dataclasses.replace(self.settings, rearrange=may_evict)
        return passes.repeat(
            self.inventory, settings, self.lower_bound, self.budget, self.proofs, first
        )

    def rearranged(self, first: Outcome | None) -> Outcome:
        # Rearranging must never be worse than a plan without it, so it makes that plan too. The
        # likelier winner goes first, in case time runs out.
        plain_first = self.is_near_without_evictions()
        best = self.run(not plain_first, first)
        if not self.budget.expired and not self.is_good_enough(best, may_evict=not plain_first):
            other = self.run(plain_first, first)
            best = self.better(*((best, other) if plain_first else (other, best)))
        return best if best.may_evict else self.run(True, best)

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
        if not may_evict and len(self.inventory.vms.names) > _LARGE_CLOUD:
            return True  # there is no time to start anew, so evictions can only improve this one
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

    def _cost(self, outcome: Outcome) -> int:
        """Return the cost of the hosts in use, in the bound's unit. With racks, standby counts."""
        hosts = self.inventory.hosts
        is_on = self.inventory.vm_counts(outcome.host_of(self.inventory)) > 0
        if hosts.failure_domain_name:
            is_on[outcome.failover.standby] = True
        if hosts.cost is None:
            return int(is_on.sum())
        return round(float(hosts.cost @ is_on) / self.lower_bound.cost_unit)


def _relief(
    inventory: Inventory,
    settings: Settings,
    lower_bound: bound.LowerBound,
    budget: Budget,
    proofs: Budget,
) -> Outcome | None:
    """Return the pass that relieves hot hosts, if it is asked for and has anything to move."""
    if not (settings.rearrange and _has_hot_hosts(inventory)):
        return None
    planning = budget.share(passes.PLANNING_TIME)

    def best_candidate(closed: model.Bools) -> Candidate:
        drain = DrainProblem(inventory, settings, closed, may_evict=True)
        return relief.best_candidate(drain, planning, make_room=True)

    guard = keep_failover.Guard(inventory, settings.failures, proofs, levels=False)
    candidate, proof = guard.best(best_candidate, planning)
    tightest = int(candidate.kept.sum()), candidate.move_count
    return (
        Outcome(candidate.moves(), lower_bound, proof, tightest) if candidate.move_count else None
    )


def _relieved_again(
    inventory: Inventory, settings: Settings, outcome: Outcome, budget: Budget, proofs: Budget
) -> Outcome:
    """Use the room that a plan has gathered for the hosts that are still hot."""
    for _ in range(_MOST_RELIEFS):
        left = None if settings.max_moves is None else settings.max_moves - len(outcome.moves)
        if left == 0 or budget.expired:
            break
        again = dataclasses.replace(settings, max_moves=left)
        more = _relief(outcome.after(inventory), again, outcome.lower_bound, budget, proofs)
        if not more:
            break
        if (moves := passes.joined(inventory, outcome.moves + more.moves, settings)) is None:
            # Moves of other VMs can always follow the plan.
            held = outcome.after(inventory, may_move_again=False)
            if not (more := _relief(held, again, outcome.lower_bound, budget, proofs)):
                break
            moves = outcome.moves + more.moves
        if not more.failover.complete:
            break
        outcome = dataclasses.replace(more, moves=moves, may_evict=True)
    return outcome


def _has_hot_hosts(inventory: Inventory) -> bool:
    load = MeasuredLoad.of(inventory)
    return bool(load and load.hot(inventory.vms.host).any())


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
