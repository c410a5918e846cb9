"""Whether the cloud keeps its failover room while a wave's hosts are down.

A cloud that is at risk already is not held to more than it has: a wave must not make it worse.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration.modes.waves.stage import Stage
from vbp_scheduler.solvers.budget import Budget


class TimeIsUp(Exception):
    """No further wave can be planned and proved."""


class Safety:
    """``now`` is the proof before the first wave. ``awake`` flags the hosts that are not parked."""

    def __init__(
        self, inventory: Inventory, failures: int, awake: model.Bools, budget: Budget
    ) -> None:
        self.failures, self.awake, self._budget = failures, awake, budget
        self.now = failover.prove(inventory, failures, budget, prefer=awake)

    def prove(self, stage: Stage, hosts: model.Ints, host_of: model.Ints) -> failover.Failover:
        """Prove failover once the VMs are on ``host_of``, and ``hosts`` are down."""
        if not self.failures:
            return dataclasses.replace(self.now, standby=hosts[:0])
        enabled = stage.inventory.hosts.enabled & ~stage.started
        enabled[hosts] = False
        during = dataclasses.replace(
            stage.inventory, hosts=dataclasses.replace(stage.inventory.hosts, enabled=enabled)
        )
        proof = failover.prove(during, self.failures, self._budget, host_of, prefer=self.awake)
        if not proof.complete:
            raise TimeIsUp
        return proof

    def accepts(self, proof: failover.Failover) -> bool:
        """Accept if no further VM could be lost, or no more VMs and on no further host."""
        if not len(self.newly_lost(proof)):
            return True
        is_no_more = len(proof.lost) <= len(self.now.lost)
        return is_no_more and bool(np.isin(proof.at_risk, self.now.at_risk).all())

    def newly_lost(self, proof: failover.Failover) -> model.Ints:
        return np.setdiff1d(proof.lost, self.now.lost)
