"""What an operator can ask of a plan, and how far the planner's methods go."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Sequence


class MoveCost(str, enum.Enum):
    """What the cost of a move is measured in."""

    COUNT = "count"
    RAM = "ram"


@dataclasses.dataclass(frozen=True)
class Limits:
    """Sizes at which the planner changes its method. Lower ones treat a small cloud as large."""

    # The integer program is used up to this many kinds of VM times hosts; see ``ilp.is_small``.
    ilp_pairs: int = 4000
    # The LP's time grows with the square of its kinds of host, so a cloud with more is split into
    # parts. Smaller parts lose more in rounding. With 0, no LP is solved.
    lp_host_kinds: int = 2000
    # The LP sorts the VMs into this many size classes, or up to four times as many if they differ
    # in the hosts that suit them.
    size_classes: int = 48
    # Up to this many possible free spaces, one table of the knapsack fills all of them at once.
    knapsack_spaces: int = 50_000
    # The local search ends after this many changes in a row that improved nothing.
    failed_changes: int = 200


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
    limits: Limits = Limits()
