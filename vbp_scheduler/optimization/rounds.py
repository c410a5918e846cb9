"""A round: first relieve the hot hosts, and then empty others.

With measured load, three things keep a VM from going back and forth. No host takes it if that
host's load would then have been too high in the past. Emptying asks more of a host than relief
does. And for a day no VM returns to the host that it left.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import measured_load
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.optimization import draining, exemptions, relieving
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.scope import PastMoves, Scope
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings

RELIEF, EMPTYING = "relief", "emptying"
# Relief looks at every sample of the last hour. Emptying fills a host only so far that it would not
# have been over its limit in the last day and hour, so a daily peak cannot undo the moves.
_HOT_S, _CALM_S = 3600, DAY_S + 3600
_FEW_VMS_SHARE = 0.75  # of the average: a host with no more VMs is cheap to empty


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """Without ``rearrange``, the moves fit in any order. Hosts are the inventory's indexes."""

    relief: Sequence[Move] = ()  # off hot hosts, which stay in use
    emptying: Sequence[Move] = ()  # any that make room, and then grouped by source
    emptied: Sequence[int] = ()
    wake: Sequence[int] = ()  # parked hosts that relief needs. Make another round when they are up
    hot: Sequence[int] = ()  # before the moves
    still_hot: Sequence[int] = ()  # after them

    @property
    def moves(self) -> list[Move]:
        return [*self.relief, *self.emptying]


def plan(
    inventory: Inventory,
    parked: model.Bools,
    past: PastMoves,
    history: History,
    now: float,
    settings: OptimizeSettings,
) -> Round:
    """Decide a round. The ``parked`` hosts get no VMs, but count as failover room.

    While the load should be measured but is not known, make no round: any move might starve a VM.
    """
    scope, decided = Scope.of(inventory, parked, past, now, settings), Round()
    if measured_load.is_measured(inventory):
        avoid = past.left_today(now)
        scope, decided = _relieved(scope, parked, avoid, settings)
        moves = _emptying_by_load(scope, avoid, history, now, settings)
    else:
        moves = draining.plan(scope, history, now, settings)
    in_use = inventory.vm_counts(scope.after(moves).inventory.vms.host) > 0
    emptied = sorted({move.source for move in moves if not in_use[move.source]})
    return dataclasses.replace(decided, emptying=moves, emptied=emptied)


def hot_hosts(inventory: Inventory) -> list[int]:
    """List the hosts that a round would relieve. Without measured load, there are none."""
    if not measured_load.is_measured(inventory):
        return []
    return np.flatnonzero(relieving.hot(_strict_for(inventory, _HOT_S))).tolist()


def _relieved(
    scope: Scope, parked: model.Bools, avoid: model.Ints, settings: OptimizeSettings
) -> tuple[Scope, Round]:
    """Return what is left to the emptying, and the round so far."""
    scope = dataclasses.replace(scope, inventory=_strict_for(scope.inventory, _HOT_S))
    if not (hot := relieving.hot(scope.inventory)).any():
        return scope, Round()
    moves = relieving.plan(scope, hot, avoid, settings.failures)
    scope = scope.after(moves)
    still_hot = hot & relieving.hot(scope.inventory)
    may_wake = parked & ~exemptions.hosts(scope.inventory.hosts, settings)
    decided = Round(
        relief=moves,
        wake=relieving.to_wake(scope, still_hot, may_wake, avoid, settings.failures),
        hot=np.flatnonzero(hot).tolist(),
        still_hot=np.flatnonzero(still_hot).tolist(),
    )
    # A move into the room that relief frees would have to wait for it.
    return scope.leaving_alone(hosts=hot), decided


def _emptying_by_load(
    scope: Scope, avoid: model.Ints, history: History, now: float, settings: OptimizeSettings
) -> list[Move]:
    """Empty any host whose VMs fit elsewhere at all times, and then risk more for a cheap one.

    A host that is emptied into the last room is often needed again within days.
    """

    def emptying(scope: Scope, strict_s: float) -> list[Move]:
        scope = dataclasses.replace(scope, inventory=_strict_for(scope.inventory, strict_s))
        while True:
            moves = draining.plan(scope, history, now, settings)
            if not (returning := [vm for vm, _, host in moves if host == avoid[vm]]):
                return moves
            scope = scope.leaving_alone(vms=np.isin(np.arange(len(avoid)), returning))

    if settings.rearrange:
        return emptying(scope, _CALM_S)
    moves = emptying(scope, math.inf)
    scope = scope.after(moves)
    host_of = scope.inventory.vms.host
    counts = scope.inventory.vm_counts(host_of)
    average = len(host_of) / max(int(np.count_nonzero(counts)), 1)
    is_crowded = counts > max(_FEW_VMS_SHARE * average, 1)
    was_emptied = np.isin(np.arange(len(counts)), [move.source for move in moves])
    return moves + emptying(scope.leaving_alone(is_crowded[host_of], was_emptied), _CALM_S)


def _strict_for(inventory: Inventory, seconds: float) -> Inventory:
    ceilings = dataclasses.replace(inventory.ceilings, strict_time=seconds)
    return dataclasses.replace(inventory, ceilings=ceilings)
