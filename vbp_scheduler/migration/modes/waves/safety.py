"""Whether the cloud keeps its failover room while a wave's hosts are down.

A cloud that is at risk already is not held to more than it has: a wave must not make it worse.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import Scenario
from vbp_scheduler.failover.standby import ProofTimedOut, Standby
from vbp_scheduler.migration.modes.waves.stage import Stage
from vbp_scheduler.solvers.budget import Budget

# The work of a proof. Racks add much, and so does each domain that the solver is asked about.
_SECONDS, _SECONDS_PER_VM, _SECONDS_PER_VM_IN_RACKS = 8e-3, 4e-6, 4e-5
_SECONDS_PER_LOSS, _SECONDS_PER_VM_OF_A_LOSS = 2e-2, 5e-4
# Waves of up to this share of the hosts are many and mostly safe, so they go straight to the proof.
_SMALL_WAVE = 0.04


class TimeIsUp(Exception):
    """No further wave can be planned and proved."""


class Verdict(NamedTuple):
    is_safe: bool
    standby: list[int]  # if it is safe: the empty hosts that must be on
    lost: model.Ints  # if not: some of the VMs that the wave puts at risk


class Safety:
    """``now`` is the proof before the first wave. ``awake`` flags the hosts that are not parked."""

    def __init__(
        self, inventory: Inventory, failures: int, awake: model.Bools, budget: Budget
    ) -> None:
        self.failures, self.awake, self._budget = failures, awake, budget
        self.now = failover.prove(inventory, failures, budget, prefer=awake, quick=True)
        self._has_refused = False

    def judge(self, stage: Stage, hosts: model.Ints, host_of: model.Ints, work: Budget) -> Verdict:
        """Prove failover once the VMs are on ``host_of``, and ``hosts`` are down.

        The proof has a deadline of its own, and only counts its work in ``work``.
        """
        if not self.failures:
            return Verdict(True, [], hosts[:0])
        enabled = stage.inventory.hosts.enabled & ~stage.started
        enabled[hosts] = False
        up = dataclasses.replace(stage.inventory.hosts, enabled=enabled)
        during = dataclasses.replace(stage.inventory, hosts=up)
        per_vm = _SECONDS_PER_VM_IN_RACKS if up.failure_domain_name else _SECONDS_PER_VM
        per_domain = len(host_of) / (up.domain_numbers.max() + 1)
        per_loss = _SECONDS_PER_LOSS + _SECONDS_PER_VM_OF_A_LOSS * per_domain
        is_doubtful = self._has_refused or len(hosts) > _SMALL_WAVE * len(enabled)
        if is_doubtful and len(lost := self._first_loss(Evacuation.of(during, host_of))):
            work.spend(_SECONDS + _SECONDS_PER_VM * len(host_of) + per_loss)
            return Verdict(False, [], lost)
        proof = failover.prove(during, self.failures, self._budget, host_of, self.awake, quick=True)
        if not proof.complete:
            raise TimeIsUp
        work.spend(_SECONDS + per_vm * len(host_of) + per_loss * len(proof.at_risk))
        lost = np.setdiff1d(proof.lost, self.now.lost)
        is_safe = _is_no_worse(proof, self.now)
        self._has_refused |= not is_safe
        return Verdict(is_safe, proof.standby.tolist(), lost)

    def go_on_from(self, at_start: failover.Failover) -> None:
        """Judge the waves by the risk at the start of the run, unless it has grown since."""
        if at_start.failures == self.failures and _is_no_worse(self.now, at_start):
            self.now = dataclasses.replace(self.now, at_risk=at_start.at_risk, lost=at_start.lost)

    def _first_loss(self, evacuation: Evacuation) -> model.Ints:
        """Refuse quickly. A whole proof that fails searches long for each host at risk."""
        was_safe = ~evacuation.domains.with_any(
            np.isin(np.arange(len(self.awake)), self.now.at_risk)
        )
        domains = np.flatnonzero(evacuation.domains_in_use & was_safe).tolist()
        standby = Standby(evacuation, self._budget, quick=True)
        standby.on |= evacuation.takes_vms
        losses = standby.cover([Scenario((domain,)) for domain in domains])
        try:
            lost = next((vms for _, vms in losses), self.now.lost)
        except ProofTimedOut:
            raise TimeIsUp from None
        return np.setdiff1d(lost, self.now.lost)


def _is_no_worse(proof: failover.Failover, before: failover.Failover) -> bool:
    """Which of a host's VMs are the ones left out is arbitrary, so their number may do too."""
    is_no_more = len(proof.lost) <= len(before.lost)
    on_the_same_hosts = np.isin(proof.at_risk, before.at_risk).all()
    return bool(np.isin(proof.lost, before.lost).all() or (is_no_more and on_the_same_hosts))
