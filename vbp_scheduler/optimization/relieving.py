"""The first part of a round: move VMs off the hot hosts, and say which hosts to wake for that."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vbp_scheduler import migration, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import keep_failover
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import relief
from vbp_scheduler.optimization import reserve
from vbp_scheduler.optimization.scope import Scope
from vbp_scheduler.solvers.budget import Budget

# A spike that starves no VM makes a host hot only if it takes this share of the strict time.
_LASTING_SHARE = 0.25


def hot(inventory: Inventory) -> model.Bools:
    """Flag the hosts that are over their limit at the 99th percentile, or within the strict time.

    An estimate is cautious. It keeps VMs away from a host, but is no reason to move any.
    """
    load, vms = MeasuredLoad.of(inventory), inventory.vms
    assert load
    sums = load.host_series(vms.host)
    flags = dataclasses.replace(load, strict_samples=0).is_over(sums, np.arange(len(sums)))
    lately, highest = sums[:, -load.strict_samples :], load.highest[:, None]
    flags |= (lately > highest).mean(axis=1) >= _LASTING_SHARE
    flags |= (lately > np.maximum(highest, load.physical_cpus[:, None])).any(axis=1)
    flags &= ~np.isnan(load.physical_cpus)
    if flags.any() and load.is_estimated.any():
        unestimated = dataclasses.replace(vms, cpu_used=np.nan_to_num(vms.cpu_used))
        flags &= hot(dataclasses.replace(inventory, vms=unestimated))
    return flags


def plan(scope: Scope, hosts: model.Bools, avoid: model.Ints, failures: int) -> list[Move]:
    """Return moves that relieve some hosts. They fit in any order, and cost no failover room.

    ``avoid`` has, for each VM, a host that it must not go to, or NOWHERE.
    """
    if (
        not scope.max_moves
        or not hosts[scope.inventory.vms.host[scope.inventory.vms.movable]].any()
    ):
        return []
    asked = migration.Settings(max_moves=scope.max_moves)

    def search(closed: model.Bools) -> Candidate:
        drain = DrainProblem(scope.inventory, asked, closed | hosts, may_evict=True)
        return relief.best_candidate(drain, Budget(math.inf), hosts, avoid)

    guard = keep_failover.Guard(scope.for_failover, failures, Budget(math.inf), levels=False)
    moves = guard.safe_candidate(search).moves()
    plan_check.in_order(scope.inventory, moves)
    return moves


def to_wake(
    scope: Scope, hosts: model.Bools, parked: model.Bools, avoid: model.Ints, failures: int
) -> list[int]:
    """Return the parked hosts that relief would use if they were on."""
    if not parked.any():
        return []
    awake = reserve.with_hosts_on(scope.inventory, scope.inventory.hosts.enabled | parked)
    moves = plan(dataclasses.replace(scope, inventory=awake), hosts, avoid, failures)
    return sorted({move.destination for move in moves if parked[move.destination]})
