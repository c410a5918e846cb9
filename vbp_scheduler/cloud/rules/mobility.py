"""Some VMs cannot be migrated at all. They can still be restarted after a failure.

These are the VMs that are marked to stay, those on a host that another service governs, and the
members of an affinity group: Nova sends one only to a host that runs a member already, so the
first can never leave.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.errors import quote

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


def must_stay(inventory: Inventory) -> model.Bools:
    """Flag the running VMs that cannot be migrated."""
    in_affinity_group = inventory.has_policy(model.Policy.AFFINITY)
    stays = ~inventory.vms.movable | inventory.on_governed_host | in_affinity_group
    return stays & (inventory.vms.host != NOWHERE)


class Mobility(base.Rule):
    purposes = (base.Purpose.MIGRATION,)

    def __init__(self, inventory: Inventory, purpose: base.Purpose) -> None:
        super().__init__(inventory, purpose)
        self.must_stay = must_stay(inventory)

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        return self.everywhere * (0 if self.must_stay[vm] else base.NO_LIMIT)

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        source = self.vms.host[vm]
        if not self.vms.movable[vm]:
            return stay_reasons.describe(self.vms.stay_reasons[vm])
        if self.hosts.is_governed[source]:
            return f"another service governs its host ({self.hosts.unavailable[source]})"
        group = self.groups[self.vms.group[vm]]
        return f"Nova cannot live-migrate a member of the affinity group {quote(group.name)}"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        builder.restrict(np.flatnonzero(builder.sums(self.must_stay[:, None])), ~self.everywhere)

    def kinds(self) -> model.Ints:
        return np.where(self.must_stay, np.arange(len(self.must_stay)), -1)
