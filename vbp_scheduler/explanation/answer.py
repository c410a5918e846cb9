"""What ``vbp explain`` has found out. Hosts and VMs are the inventory's indexes."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.openstack.servers import Server


class Refusal(NamedTuple):
    """Hosts that do not take the server, for one reason."""

    hosts: Sequence[int]
    reason: str


@dataclasses.dataclass(frozen=True, eq=False)
class Explanation:
    """The texts are whole sentences."""

    inventory: Inventory
    vm: int
    server: Server
    verdict: str
    destinations: Sequence[int]  # the hosts that take it now
    refusals: Sequence[Refusal]
    unseen: Sequence[str]  # what the APIs do not show
    remedy: str = ""
    wake: Sequence[int] = ()  # the parked hosts of the remedy
    moves: Sequence[Move] = ()  # the migrations of the remedy, in order
    after: Sequence[Sequence[int]] = ()  # for each, the earlier ones that it waits for
    can_move: bool | None = None  # None for a server without a host
    next_round: Sequence[str] = ()  # what a round of ``vbp optimize`` does with it, and why
