"""A host must have enough left of every resource that a VM asks for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.solvers import packing

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class Room(base.Rule):
    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        """10 free vCPUs and 8 GB take min(10 // 2, 8 // 4) = 2 VMs of 2 vCPUs and 4 GB."""
        return packing.copies_that_fit(np.maximum(cloud.free, 0), self.vms.demand[vm])

    def takes(self, cloud: Cloud, vm: int) -> model.Bools:
        fits = self.everywhere
        for free, need in zip(cloud.free.T, self.vms.demand[vm].tolist()):
            if need:
                fits = fits & (free >= need)
        return fits

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        return "it does not fit"

    def why_none(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        demand, (hosts, noun) = self.vms.demand[vm], candidates
        capacity = self.hosts.capacity[hosts]
        if (capacity < demand).any(axis=1).all():
            return self._shortage(demand, capacity, f"{noun} has")
        return self._shortage(demand, np.maximum(cloud.free[hosts], 0), f"{noun} has left")

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        builder.add_columns(cloud.free, builder.sums(self.vms.demand))

    def kinds(self) -> model.Ints:
        return self.vms.demand

    def _shortage(self, demand: model.Ints, room: model.Ints, host_has: str) -> str:
        """Name the resources that every host lacks or, failing that, those that some host lacks."""
        is_short, resources = room < demand, self.resources
        if on_all := np.flatnonzero(is_short.all(axis=0)).tolist():
            return "; ".join(
                f"short of {resources[k].heading}: it needs {resources[k].describe(demand[k])}, "
                f"and the most that a {host_has} is {resources[k].describe(room[:, k].max())}"
                for k in on_all
            )
        on_some = np.flatnonzero(is_short.any(axis=0)).tolist()
        needs = " and ".join(resources[k].describe(demand[k]) for k in on_some)
        names = " or ".join(resources[k].heading for k in on_some)
        return f"short of {names}: it needs {needs}, which no one {host_has}"
