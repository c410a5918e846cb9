"""A migration leaves the CPU, RAM and disk that a host's free GPUs and other devices need.

``scarce`` says how large that reserve is. A drain may use it when the other hosts are full. Boots
spare the devices in their own way, by the order of hosts, so that no boot is refused for them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.solvers import packing

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class ScarceDevices(base.Rule):
    purposes = (base.Purpose.MIGRATION,)
    is_preference = True
    # The planner keeps the reserves as they are before the first move. A check move by move would
    # see them grow whenever a device is freed, and would refuse valid plans.
    is_checked = False

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        demand = self.vms.demand[vm]
        return packing.copies_that_fit(cloud.inventory.devices.spare(cloud.free, demand), demand)

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        return "it would take the room that a free device needs"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        """For each scarce class, add columns that keep the VMs without it out of the reserve.

        A VM with the class needs no such columns: it takes no more than the reserve of the devices
        that it uses up.
        """
        for column in cloud.inventory.devices.columns:
            free, demand = np.maximum(cloud.free, 0), builder.sums(self.vms.demand)
            other_classes = (np.arange(demand.shape[1]) != column).astype(np.int64)
            spare = cloud.inventory.devices.spare(free, other_classes)
            asked = demand * (demand[:, [column]] == 0)
            binds = asked.any(axis=0) & (spare < free).any(axis=0)
            builder.add_columns(spare[:, binds], asked[:, binds])

    def kinds(self) -> model.Ints:
        return self.vms.demand
