"""Lower bounds for a replay, which hold even if a policy knows the future and migrates freely.

Every moment of a trace is bounded by the total demand of its VMs. The busiest moments also get
the stronger and slower bound of ``migration.bound``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.migration import bound
from vbp_scheduler.simulation import known_load, outcome
from vbp_scheduler.simulation.trace import Trace
from vbp_scheduler.solvers import bounds
from vbp_scheduler.solvers.budget import Budget

# The budget for all moments. Work is counted, not timed, so a replay is the same on any machine.
_WORK_SECONDS = 2.0
# With more VMs than this on a full host, the pattern LP is slow and adds nothing to the volume.
_MANY_VMS = 30


class CostBound(NamedTuple):
    """Bounds on the summed cost of the hosts in use."""

    hours: float  # over the whole trace: watt-hours, if costs are watts
    peak: float


class ReplayBound:
    """Bounds for running the ``placed`` VMs of a trace. With ``migrates``, any may change hosts."""

    def __init__(
        self, inventory: Inventory, trace: Trace, placed: model.Bools, migrates: bool = False
    ) -> None:
        inventory = known_load.hidden(inventory)  # a policy may starve its VMs
        self._inventory, self._trace, self._placed = inventory, trace, placed
        vms = np.flatnonzero(placed)
        load = np.zeros((trace.steps + 1, len(inventory.resources)), dtype=np.int64)
        np.add.at(load, trace.arrives[vms], inventory.vms.demand[vms])
        np.subtract.at(load, trace.leaves[vms], inventory.vms.demand[vms])
        load = np.cumsum(load[:-1], axis=0)
        self.hosts_by_step = self._hosts_by_volume(load)
        busiest = {0, *(trace.steps - 1 - load[::-1].argmax(axis=0)).tolist()}
        if migrates and len(trace.running):
            busiest = {0}
        alive = [trace.alive(step) & placed for step in sorted(busiest)]
        arrived = sum(bool((each & (inventory.vms.host == NOWHERE)).any()) for each in alive)
        peaks = (self._for_vms(each, _WORK_SECONDS / max(arrived, 1)).hosts for each in alive)
        self.peak = max(int(self.hosts_by_step.max()), *peaks)

        times, load = self._load_over_time()
        self.timeline = outcome.timeline(trace, times, self._hosts_by_volume(load))

    @functools.cached_property
    def cost(self) -> CostBound | None:
        """Return the bounds on the hosts' cost, or None if hosts have no costs."""
        costs, trace = self._inventory.hosts.cost, self._trace
        if costs is None:
            return None
        times, load = self._load_over_time()
        line = outcome.timeline(trace, times, self._cost_by_volume(load, costs))
        busiest, peak = line.peak
        # VMs that have a host from the start may be where no VM could be placed.
        if (self._inventory.vms.host == NOWHERE).all():
            alive = (trace.start_s <= busiest) & (busiest < trace.stop_s)
            least = self._for_vms(alive, _WORK_SECONDS, costs)
            peak = max(peak, least.cost * least.cost_unit)
        return CostBound(line.host_hours, peak)

    def _load_over_time(self) -> tuple[model.Floats, model.Ints]:
        """Return the times at which VMs come or go, and the total demand after each."""
        times, vm, sign = outcome.changes(self._trace, np.flatnonzero(self._placed))
        return times, np.cumsum(self._inventory.vms.demand[vm] * sign[:, None], axis=0)

    def _hosts_by_volume(self, load: model.Ints) -> model.Ints:
        """For each row of ``load``, count the hosts that it needs if the largest are used first."""
        offers = self._cheapest_first(np.ones(len(self._inventory.hosts.names)))
        counts = [np.searchsorted(room, need) for (room, _), need in zip(offers, load.T)]
        return np.max(counts, axis=0)

    def _cost_by_volume(self, load: model.Ints, costs: model.Floats) -> model.Floats:
        """For each row of ``load``, return the least cost of hosts if they can be used in part.

        100 vCPUs on a host of 64 at 200 W and one of 48 at 180 W cost 200 + 36/48 * 180 = 335 W.
        """
        offers = self._cheapest_first(costs)
        return np.max([np.interp(need, *offer) for offer, need in zip(offers, load.T)], axis=0)

    def _cheapest_first(self, costs: model.Floats) -> Iterator[tuple[model.Ints, model.Floats]]:
        """Yield for each resource the capacity and the cost of its 0, 1, 2... cheapest hosts."""
        inventory = self._inventory
        # A host that starts over its capacity holds more than that.
        capacity = np.maximum(inventory.hosts.capacity, inventory.load(inventory.vms.host))
        for amounts in capacity.T:
            hosts = np.flatnonzero(amounts)
            hosts = hosts[np.argsort(costs[hosts] / amounts[hosts])]
            yield np.cumsum(np.append(0, amounts[hosts])), np.cumsum(np.append(0, costs[hosts]))

    def _for_vms(
        self, alive: model.Bools, work_s: float, costs: model.Floats | None = None
    ) -> bound.LowerBound:
        """Return the bound for one moment. VMs that had a host from the start stay on it."""
        inventory, alive = self._inventory, alive & self._placed
        arrived = np.flatnonzero(alive & (inventory.vms.host == NOWHERE))
        host_of = np.where(alive, inventory.vms.host, NOWHERE)
        cloud = Cloud(inventory, host_of=host_of, waived=rules.preferences())
        problem = cloud.problem(arrived, costs=costs)
        if len(arrived) > _MANY_VMS * bounds.hosts_needed(problem, len(arrived)):
            work_s = 0
        return bound.of(problem, Budget(math.inf, planned=work_s).step(1))
