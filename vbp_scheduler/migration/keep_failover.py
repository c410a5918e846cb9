"""Keep a plan from putting any host at risk that is not at risk now.

Where whole racks may fail, ``levelling`` then makes the reserve for that cheaper.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import Domains
from vbp_scheduler.migration import levelling
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.reserve_estimate import ReserveEstimate
from vbp_scheduler.migration.search import calling_off
from vbp_scheduler.solvers.budget import Budget

# Each new plan takes as long as the first. After these, moves are called off instead.
_NEW_PLANS = 4
_LEVELLING_SHARE = 0.5  # of the work that planning has left


class Guard:
    """Proves failover for candidates.

    :param now: the proof before any move, if it is known.
    :param gradually: further rounds will follow: see ``levelling.levelled``.
    :param levels: False if the plan has another aim than few hosts, so racks are left as they are.
    """

    def __init__(
        self,
        inventory: Inventory,
        failures: int,
        budget: Budget,
        now: failover.Failover | None = None,
        gradually: bool = False,
        levels: bool = True,
    ) -> None:
        self._inventory, self._failures, self._budget = inventory, failures, budget
        self._known, self._gradually = now, gradually
        self._levels = levels and failures > 0 and not Domains.of(inventory.hosts).are_hosts
        self._is_quick = False

    def best(
        self, plan: Callable[[model.Bools], Candidate], planning: Budget
    ) -> tuple[Candidate, failover.Failover]:
        """Call ``plan`` with ever more hosts closed to VMs, until its candidate is safe."""
        closed = np.zeros(len(self._inventory.hosts.names), dtype=bool)
        candidate = plan(closed)
        proof = self._prove(candidate)
        for _ in range(_NEW_PLANS):
            if not len(endangered := self._endangered(proof)) or planning.expired:
                break
            closed = self._with_room_held(closed, candidate.assignment(), endangered, proof.lost)
            candidate = plan(closed)
            proof = self._prove(candidate)
        while len(endangered := self._endangered(proof)):
            self._call_off(candidate, endangered)
            proof = self._prove(candidate)
        if self._levels and len(proof.standby) and proof.complete:
            candidate, proof = self._with_cheaper_reserve(candidate, proof, planning)
            if not self._gradually and self._is_worse_than_now(candidate, proof):
                return Candidate(candidate.drain), self._now
        return candidate, proof

    def safe_candidate(
        self, plan: Callable[[model.Bools], Candidate], planning: Budget | None = None
    ) -> Candidate:
        """As ``best``, but return only the candidate. One without moves then needs no proof."""
        first = plan(np.zeros(len(self._inventory.hosts.names), dtype=bool))
        planning, self._is_quick = planning or self._budget, True
        if not len(first.moved) and self._levelled(first, planning) is first:
            return first
        return self.best(lambda closed: plan(closed) if closed.any() else first, planning)[0]

    @functools.cached_property
    def _now(self) -> failover.Failover:
        return self._known or self._proof_of(self._inventory.vms.host)

    @functools.cached_property
    def _evacuation(self) -> Evacuation:
        return Evacuation.of(self._inventory)

    def _prove(self, candidate: Candidate) -> failover.Failover:
        return self._proof_of(candidate.assignment()) if len(candidate.moved) else self._now

    def _proof_of(self, host_of: model.Ints) -> failover.Failover:
        return failover.prove(
            self._inventory, self._failures, self._budget, host_of, quick=self._is_quick
        )

    def _with_cheaper_reserve(
        self, candidate: Candidate, proof: failover.Failover, planning: Budget
    ) -> tuple[Candidate, failover.Failover]:
        """Level the racks, and take the result if the proof agrees that it leaves fewer on."""
        level = self._levelled(candidate, planning)
        if level is candidate:
            return candidate, proof
        after = self._prove(level)
        if not after.complete or not np.isin(after.at_risk, proof.at_risk).all():
            return candidate, proof
        saved = _cost_on(candidate, proof) - _cost_on(level, after)
        is_better = saved > 0 or (saved == 0 and self._gradually)
        return (level, after) if is_better else (candidate, proof)

    def _is_worse_than_now(self, candidate: Candidate, proof: failover.Failover) -> bool:
        """Gathering VMs on the large hosts of a few racks can cost more reserve than it saves."""
        if len(self._now.at_risk) > len(proof.at_risk) or not self._now.complete:
            return False
        return _cost_on(candidate, proof) > _cost_on(Candidate(candidate.drain), self._now)

    def _levelled(self, candidate: Candidate, planning: Budget) -> Candidate:
        if not self._levels or not candidate.kept.any():
            return candidate
        costs = candidate.drain.problem.costs
        estimate = ReserveEstimate(self._evacuation, self._failures, costs)
        work = planning.step(_LEVELLING_SHARE)
        return levelling.levelled(candidate, estimate, work, self._gradually)

    def _endangered(self, proof: failover.Failover) -> model.Ints:
        """Return the hosts that are at risk only after the moves, as far as that is known."""
        if not len(proof.at_risk) or not self._now.complete:
            return proof.at_risk[:0]
        return np.setdiff1d(proof.at_risk, self._now.at_risk)

    def _with_room_held(
        self, closed: model.Bools, host_of: model.Ints, endangered: model.Ints, lost: model.Ints
    ) -> model.Bools:
        """Close the hosts that now have room for the lost VMs, or else the endangered host."""
        evacuation, more = self._evacuation, closed.copy()
        domain_of = evacuation.domains.of_host
        for domain in np.unique(domain_of[endangered]).tolist():
            hosts = endangered[domain_of[endangered] == domain]
            vms = lost[np.isin(host_of[lost], hosts)]
            # A closed host that did not help the last time is relied on no longer.
            places = evacuation.restart(vms, [domain], ~closed, more)
            has_room = len(vms) and (places != NOWHERE).all()
            more[places if has_room else hosts] = True
        return more

    def _call_off(self, candidate: Candidate, endangered: model.Ints) -> None:
        """Keep the hosts that send VMs to endangered ones, or else the half with the most moves."""
        drain = candidate.drain
        emptied = np.flatnonzero(~candidate.kept & drain.problem.in_use)
        hosts = np.intersect1d(emptied, drain.source[np.isin(candidate.destination, endangered)])
        if not len(hosts):
            hosts = emptied[np.argsort(drain.emptying_costs[emptied])][len(emptied) // 2 :]
        calling_off.call_off(candidate, hosts, self._budget)


def _cost_on(candidate: Candidate, proof: failover.Failover) -> int:
    """Return the cost of the hosts that stay on: those in use and the standby hosts."""
    return candidate.cost.hosts + int(candidate.drain.problem.costs[proof.standby].sum())
