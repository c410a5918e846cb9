"""What no policy can beat, even if it knew the future and could migrate for free."""

from __future__ import annotations

import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.simulation import cost_bound, outcome, proofs
from vbp_scheduler.simulation.trace import Trace


class Bound:
    """Bounds for running the ``placed`` VMs of a trace. With ``migrates``, any may change hosts."""

    def __init__(
        self, inventory: Inventory, trace: Trace, placed: model.Bools, migrates: bool = False
    ) -> None:
        self._inventory, self._trace, self._placed = inventory, trace, placed
        vms = np.flatnonzero(placed)
        load = np.zeros((trace.steps + 1, len(inventory.resources)), dtype=np.int64)
        np.add.at(load, trace.arrives[vms], inventory.vms.demand[vms])
        np.subtract.at(load, trace.leaves[vms], inventory.vms.demand[vms])
        load = np.cumsum(load[:-1], axis=0)
        self.hosts_by_step = self._by_volume(load)
        heaviest = {0, *(trace.steps - 1 - load[::-1].argmax(axis=0)).tolist()}
        if migrates and len(trace.running):
            heaviest = {0}
        self.peak = max(int(self.hosts_by_step.max()), *map(self._by_patterns, heaviest))

        times, vm, sign = outcome.changes(trace, vms)
        load = np.cumsum(inventory.vms.demand[vm] * sign[:, None], axis=0)
        self.timeline = outcome.timeline(trace, times, self._by_volume(load))

    @functools.cached_property
    def cost(self) -> cost_bound.CostBound | None:
        costs = self._inventory.hosts.cost
        return (
            None
            if costs is None
            else cost_bound.CostBound(self._inventory, self._trace, self._placed, costs)
        )

    def _by_volume(self, load: model.Ints) -> model.Ints:
        """Count the largest hosts that it takes to hold each row's tightest resource."""
        inventory = self._inventory
        # A host that starts over its capacity holds more than that.
        capacity = np.maximum(inventory.hosts.capacity, inventory.load(inventory.vms.host))
        hosts = np.zeros(len(load), dtype=np.int64)
        for amounts, need in zip(capacity.T, load.T):
            room = np.cumsum(np.append(0, -np.sort(-amounts)))
            hosts = np.maximum(hosts, np.searchsorted(room, need))
        return hosts

    def _by_patterns(self, step: int) -> int:
        """Bound the hosts at one step. VMs that had a host from the start stay on it."""
        inventory = self._inventory
        alive = self._trace.alive(step) & self._placed
        arrived = np.flatnonzero(alive & (inventory.vms.host == NOWHERE))
        problem = inventory.problem(arrived, np.where(alive, inventory.vms.host, NOWHERE))
        if not problem.vm_count:
            return int(problem.in_use.sum())
        return max(proof.hosts_needed(problem.vm_count) for proof in proofs.of(problem))
