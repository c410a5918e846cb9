"""The least that hosts of unequal cost can come to, even with free migrations."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.simulation import outcome, proofs
from vbp_scheduler.simulation.trace import Trace


class CostBound:
    """Bounds on the sum of ``costs`` for running the ``placed`` VMs of a trace."""

    def __init__(
        self, inventory: Inventory, trace: Trace, placed: model.Bools, costs: model.Floats
    ) -> None:
        self._inventory, self._costs = inventory, costs
        times, vm, sign = outcome.changes(trace, np.flatnonzero(placed))
        load = np.cumsum(inventory.vms.demand[vm] * sign[:, None], axis=0)
        line = outcome.timeline(trace, times, self._by_volume(load))
        self.hours = line.host_hours
        heaviest, self.peak = line.peak
        if (inventory.vms.host == NOWHERE).all():  # or VMs may stand where none could go
            alive = placed & (trace.start_s <= heaviest) & (heaviest < trace.stop_s)
            self.peak = max(self.peak, self._by_patterns(np.flatnonzero(alive)))

    def _by_volume(self, load: model.Ints) -> model.Floats:
        """Buy each resource from the hosts that give it cheapest, the last in part."""
        inventory = self._inventory
        capacity = np.maximum(inventory.hosts.capacity, inventory.load(inventory.vms.host))
        least = np.zeros(len(load))
        for amounts, need in zip(capacity.T, load.T):
            hosts = np.flatnonzero(amounts)
            hosts = hosts[np.argsort(self._costs[hosts] / amounts[hosts])]
            room, spent = (np.cumsum(np.append(0, each[hosts])) for each in (amounts, self._costs))
            least = np.maximum(least, np.interp(need, room, spent))
        return least

    def _by_patterns(self, vms: model.Ints) -> float:
        if not len(vms):
            return 0.0
        problem = self._inventory.problem(vms, self._inventory.vms.host, self._costs)
        least = max(proof.cost_needed(len(vms), problem.costs) for proof in proofs.of(problem))
        return least * problem.cost_unit
