"""With ``max_fill``, bookings fill a host only up to a share of its capacity.

A host that is over that share in any resource takes no more VMs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.solvers import packing

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class MaxFill(base.Rule):
    purposes = (base.Purpose.BOOT, base.Purpose.MIGRATION)
    is_preference = True

    @classmethod
    def applies(cls, inventory: Inventory) -> bool:
        return inventory.ceilings.max_fill.is_set

    def __init__(self, inventory: Inventory, purpose: base.Purpose) -> None:
        super().__init__(inventory, purpose)
        self._kept_free = self.hosts.capacity - inventory.fill_limits

    def room(self, cloud: Cloud) -> model.Ints:
        """Return what may still be booked on each host. It is negative above the share."""
        return cloud.free - self._kept_free

    def excess(self, cloud: Cloud) -> model.Ints:
        """Return how much each host has booked beyond the share, or else 0."""
        return np.maximum(-self.room(cloud), 0) * (self._kept_free > 0)

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        """At 0.75, a host of 16 vCPUs with 4 booked takes (12 - 4) // 4 = 2 VMs of 4 vCPUs."""
        copies = packing.copies_that_fit(np.maximum(self.room(cloud), 0), self.vms.demand[vm])
        return copies * ~self.excess(cloud).any(axis=1)

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        return "it would fill the host beyond --max-fill"

    def why_none(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        return f"it would fill every {candidates.noun} that has room beyond --max-fill"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        builder.lower_room(self.room(cloud))
        builder.restrict_all(self.excess(cloud).sum(axis=1) == 0)

    def kinds(self) -> model.Ints:
        return self.vms.demand
