"""What an operator can ask of a plan."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Sequence


class MoveCost(str, enum.Enum):
    """What a plan spends least of."""

    COUNT = "count"
    RAM = "ram"


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of ``vbp consolidate``. Hosts are the inventory's indexes.

    ``--cost`` is not among them: it comes with the inventory, as ``Hosts.cost``.
    """

    max_moves: int | None = None
    failures: int = 0
    drain: Sequence[int] = ()
    rearrange: bool = False
    move_cost: MoveCost = MoveCost.COUNT
    break_soft_groups: bool = False
    seed: int = 0
