"""A round: first relieve the hot hosts, and then empty others."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.optimization import draining
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.settings import OptimizeSettings

RELIEF, EMPTYING = "relief", "emptying"


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """The moves fit in any order. Hosts are the inventory's indexes."""

    relief: Sequence[Move] = ()  # off hot hosts, which stay in use
    emptying: Sequence[Move] = ()  # grouped by source
    wake: Sequence[int] = ()  # parked hosts that relief needs. Make another round when they are up
    hot: Sequence[int] = ()  # before the moves
    still_hot: Sequence[int] = ()  # after them

    @property
    def moves(self) -> list[Move]:
        return [*self.relief, *self.emptying]

    def reason(self, move: Move) -> str:
        return RELIEF if move in self.relief else EMPTYING


def plan(
    inventory: Inventory,
    parked: model.Bools,
    past: draining.PastMoves,
    history: History,
    now: float,
    settings: OptimizeSettings,
    is_load_missing: bool = False,
) -> Round:
    """Decide a round. The ``parked`` hosts get no VMs, but count as failover room.

    ``is_load_missing`` says that the load should have been measured, but is not known now. Any
    move might then starve a VM, so there is none.
    """
    if is_load_missing:
        return Round()
    return Round(emptying=draining.plan(inventory, parked, past, history, now, settings))
