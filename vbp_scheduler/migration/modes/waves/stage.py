"""The cloud between two waves, as a new snapshot would show it."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.migration.modes.waves.schedule import Wave

# A host may come back from its wave with a newer hypervisor, and Nova migrates nothing from there
# to an older one. So the hosts that are done get this trait, and the VMs that land there need it.
_DONE = traits.live_only("a_maintained_host")


@dataclasses.dataclass(frozen=True, eq=False)
class Stage:
    inventory: Inventory
    to_do: model.Bools
    done: model.Bools  # in an earlier wave of this run
    started: model.Bools  # to do, and out of service already

    def after(self, wave: Wave) -> Stage:
        hosts, vms = self.inventory.hosts, self.inventory.vms
        offered, required, host_of = list(hosts.traits), list(vms.required_traits), vms.host.copy()
        for vm, _, destination in wave.moves:
            host_of[vm] = destination
            term = _DONE if self.done[destination] else self._version_terms[destination]
            if term and term not in required[vm].split():
                required[vm] = f"{required[vm]} {term}"
        is_in_wave = np.zeros_like(self.done)
        for host in wave.hosts:
            offered[host], is_in_wave[host] = f"{offered[host]} {_DONE}", True
        inventory = dataclasses.replace(
            self.inventory,
            hosts=dataclasses.replace(hosts, traits=offered),
            vms=dataclasses.replace(vms, host=host_of, required_traits=required),
        )
        # The load does not depend on who is where, and takes long to work out.
        inventory.rule_cache[MeasuredLoad] = MeasuredLoad.of(self.inventory)
        return Stage(
            inventory, self.to_do & ~is_in_wave, self.done | is_in_wave, self.started & ~is_in_wave
        )

    @functools.cached_property
    def _version_terms(self) -> list[str]:
        return traits.no_older_hypervisor(self.inventory.hosts.traits)
