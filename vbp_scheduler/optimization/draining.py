"""The second part of a round: which hosts to empty now, and where their VMs go.

This file says what may move, and how much. The planner's ``periodic`` mode finds the moves.
"""

from __future__ import annotations

import dataclasses
import math

from vbp_scheduler import migration, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import keep_failover
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import periodic
from vbp_scheduler.optimization import exemptions, reserve
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings
from vbp_scheduler.solvers.budget import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class PastMoves:
    times: model.Floats  # of the moves that count against the daily budget
    last_of_vm: model.Floats  # when each VM last moved; -inf for never
    source_of_vm: model.Ints | None = None  # the host that each VM then left, or NOWHERE

    def allowance(self, now: float, settings: OptimizeSettings) -> int:
        today = int((self.times > now - DAY_S).sum())
        return max(min(settings.max_moves_per_round, settings.max_moves_per_day - today), 0)


def plan(
    inventory: Inventory,
    parked: model.Bools,
    past: PastMoves,
    history: History,
    now: float,
    settings: OptimizeSettings,
) -> list[plan_check.Move]:
    """Return this round's moves, grouped by source. They fit in any order, and empty each source.

    The ``parked`` hosts get no VMs, but count as failover room, because they can be woken.
    """
    restricted = _restricted(inventory, now, past, settings)
    asked = migration.Settings(max_moves=past.allowance(now, settings))

    def is_needed_soon(candidate: Candidate) -> bool:
        """Say whether demand is expected to outgrow the kept hosts before the moves pay off."""
        capacity = candidate.kept @ inventory.hosts.capacity
        return history.time_within(capacity, now) < settings.min_saving_time

    def search(closed: model.Bools) -> Candidate:
        return periodic.best_candidate(DrainProblem(restricted, asked, closed), is_needed_soon)

    all_on = reserve.with_hosts_on(inventory, inventory.hosts.enabled | parked)
    guard = keep_failover.Guard(all_on, settings.failures, Budget(math.inf))
    moves = guard.safe_candidate(search).moves()
    plan_check.in_any_order(restricted, moves)
    return moves


def _restricted(
    inventory: Inventory, now: float, past: PastMoves, settings: OptimizeSettings
) -> Inventory:
    """Mark as staying each VM that is young, lately moved or exempt, or on an unusable host."""
    vms, usable = (
        inventory.vms,
        inventory.hosts.enabled & ~exemptions.hosts(inventory.hosts, settings),
    )
    is_young = now - vms.created_s < settings.min_vm_age  # not if its age is unknown
    moved_lately = now - past.last_of_vm < settings.move_pause
    stays = is_young | moved_lately | exemptions.vms(vms, settings) | ~usable[vms.host]
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(inventory.hosts, enabled=usable),
        vms=dataclasses.replace(vms, movable=vms.movable & ~stays),
    )
