"""The second part of a round: which hosts to empty now, and where their VMs go.

The planner's ``periodic`` mode finds the moves. With ``rearrange``, its mode of that name helps.
"""

from __future__ import annotations

import math

import numpy as np

from vbp_scheduler import migration, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import bound, keep_failover, sequence
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import drain, periodic, rearrange
from vbp_scheduler.optimization import large_flavors, reserve
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.scope import Scope
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers.budget import Budget

# Rearranging begins beyond the first of these percentages of the bound, and aims for the second.
# Nearer to the bound, each host takes many more moves.
_FAR_PERCENT, _AIM_PERCENT = 103, 102
# Work is counted, not timed, so a round is the same on any machine.
_BOUND_WORK_S, _SEARCH_WORK_S = 2.0, 10.0


def plan(scope: Scope, history: History, now: float, settings: OptimizeSettings) -> list[Move]:
    """Return moves that fit in any order and empty each source; with ``rearrange``, in this one."""
    if not settings.rearrange:
        moves = _emptying(scope, history, now, settings)
        plan_check.in_any_order(scope.inventory, moves)
        return moves
    held = large_flavors.hosts_to_hold(scope.for_failover, settings)
    moves = _making_room(scope, held, settings)
    moves += _emptying(scope.after(moves).leaving_alone(hosts=held), history, now, settings)
    plan_check.in_order(scope.inventory, moves)
    return moves


def _emptying(scope: Scope, history: History, now: float, settings: OptimizeSettings) -> list[Move]:
    inventory, asked = scope.inventory, migration.Settings(max_moves=scope.max_moves)

    def is_needed_soon(candidate: Candidate) -> bool:
        """Say whether demand is expected to outgrow the kept hosts before the moves pay off."""
        capacity = candidate.kept @ inventory.hosts.capacity
        return history.time_within(capacity, now) < settings.min_saving_time

    def search(closed: model.Bools) -> Candidate:
        plain = periodic.best_candidate(DrainProblem(inventory, asked, closed), is_needed_soon)
        if not settings.rearrange or not scope.max_moves:
            return plain
        least = bound.repacked(inventory, _work(_BOUND_WORK_S)).cost
        if plain.cost.hosts <= least * _FAR_PERCENT / 100:
            return plain
        problem = DrainProblem(inventory, asked, closed, may_evict=True)
        target = least * _AIM_PERCENT // 100
        better = rearrange.best_candidate(problem, target, _work(_SEARCH_WORK_S), 0, plain)
        is_better = better.cost.hosts < plain.cost.hosts and not is_needed_soon(better)
        return better if is_better else plain

    guard = keep_failover.Guard(
        scope.for_failover, settings.failures, Budget(math.inf), gradually=settings.park
    )
    return guard.safe_candidate(search).moves()


def _making_room(scope: Scope, held: model.Bools, settings: OptimizeSettings) -> list[Move]:
    """Empty the ``held`` hosts that are in use, as far as no failover room is lost by it."""
    inventory = scope.inventory
    hosts = np.flatnonzero(held & (inventory.vm_counts(inventory.vms.host) > 0))
    if not len(hosts) or not scope.max_moves:
        return []
    asked = migration.Settings(max_moves=scope.max_moves, drain=hosts.tolist())

    def search(closed: model.Bools) -> Candidate:
        others = reserve.with_hosts_on(inventory, inventory.hosts.enabled & ~held & ~closed)
        return drain.drain_hosts(others, asked, _work(_SEARCH_WORK_S))

    guard = keep_failover.Guard(
        scope.for_failover, settings.failures, Budget(math.inf), levels=False
    )
    moves = guard.safe_candidate(search).moves()
    # A drain may pass the ceilings, and a round may not.
    return moves if sequence.fits(plan_check.start(inventory), moves) else []


def _work(seconds: float) -> Budget:
    return Budget(math.inf, planned=seconds).step(1)
