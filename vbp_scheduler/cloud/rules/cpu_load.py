"""With measured load, a host takes a VM only if its 99th percentile then stays within the limit.

So a host that is over its limit takes none. A drain may pass the limit, and failover goes by
bookings. The scheduler has no series, so the rule does not bind the boots of a replay or of
``vbp capacity``. ``vbp pack`` has them, and keeps the limit too: see ``pack_by_load``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import load_gaps, measured_load
from vbp_scheduler.cloud.host_loads import HostLoads
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.rules import base

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud

_TINY = 1e-12


class CpuLoad(base.Rule):
    purposes = (base.Purpose.MIGRATION,)
    is_preference = True

    @classmethod
    def applies(cls, inventory: Inventory) -> bool:
        return measured_load.is_measured(inventory)

    def __init__(self, inventory: Inventory, purpose: base.Purpose) -> None:
        super().__init__(inventory, purpose)
        self._max_load = inventory.ceilings.max_load
        self._last_seen: HostLoads | None = None

    def loads(self, cloud: Cloud) -> HostLoads:
        """Return a cloud's summed series, which are valid until the rule is next asked.

        They are too large to copy with each cloud. So the rule has one set, and moves only the VMs
        that are elsewhere than in the last cloud that it saw.
        """
        if self._last_seen is None:
            load = measured_load.MeasuredLoad.of(cloud.inventory)
            assert load
            self._last_seen = HostLoads(load, cloud.host_of)
        return self._last_seen.at(cloud.host_of)

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        """Under a limit of 8 CPUs, a host at (2, 5) takes min(6 // 3, 3 // 1) = 2 VMs at (3, 1)."""
        loads = self.loads(cloud)
        spare, rank = loads.load.highest[:, None] - loads.sums, loads.load.samples_above
        copies = np.partition(spare / np.maximum(loads.series(vm), _TINY), rank, axis=1)[:, rank]
        return np.clip(copies, 0, base.NO_LIMIT).astype(np.int64)

    def takes(self, cloud: Cloud, vm: int) -> model.Bools:
        return self.loads(cloud).takes(vm, self.everywhere)

    def takes_on(self, cloud: Cloud, vm: int, host: int) -> bool:
        return self.loads(cloud).fits(vm, host)

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        if np.isnan(self.loads(cloud).load.physical_cpus[host]):
            return "the host has no physical_cpus, so its CPU load cannot be judged"
        return f"it would take the host's CPU load over --max-load {self._max_load:g}"

    def why_none(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        load, (hosts, noun) = self.loads(cloud).load, candidates
        if np.isnan(load.physical_cpus[hosts]).all():
            return f"no {noun} that has room has physical_cpus, so its CPU load cannot be judged"
        own, most = load_gaps.percentile(load.series[[vm]])[0], load.highest[hosts].max()
        if own > most:
            return (
                f"it {'is estimated to use' if load.is_estimated[vm] else 'uses'} {own:.3g} CPUs "
                f"at its 99th percentile, and --max-load {self._max_load:g} allows no {noun} "
                f"that has room more than {most:.3g}"
            )
        return f"it would take every {noun} that has room over --max-load {self._max_load:g}"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        """Close the hosts that are over their limit. For the others, a search needs HostLoads."""
        builder.restrict_all(~self.loads(cloud).over())
