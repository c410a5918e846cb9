"""Keep a plan from putting any host at risk that is not at risk now."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.search import calling_off
from vbp_scheduler.solvers.budget import Budget

# Each new plan takes as long as the first. After these, moves are called off instead.
_NEW_PLANS = 4


class Guard:
    """Proves failover for candidates. ``now`` is the proof before any move, if it is known."""

    def __init__(
        self,
        inventory: Inventory,
        failures: int,
        budget: Budget,
        now: failover.Failover | None = None,
    ) -> None:
        self._inventory, self._failures, self._budget, self._known = (
            inventory,
            failures,
            budget,
            now,
        )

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
        return candidate, proof

    def safe_candidate(
        self, plan: Callable[[model.Bools], Candidate], planning: Budget | None = None
    ) -> Candidate:
        """As ``best``, but return only the candidate. One without moves then needs no proof."""
        first = plan(np.zeros(len(self._inventory.hosts.names), dtype=bool))
        if not len(first.moved):
            return first
        planning = planning or self._budget
        return self.best(lambda closed: plan(closed) if closed.any() else first, planning)[0]

    @functools.cached_property
    def _now(self) -> failover.Failover:
        return self._known or failover.prove(self._inventory, self._failures, self._budget)

    def _prove(self, candidate: Candidate) -> failover.Failover:
        if not len(candidate.moved):
            return self._now
        return failover.prove(self._inventory, self._failures, self._budget, candidate.assignment())

    def _endangered(self, proof: failover.Failover) -> model.Ints:
        """Return the hosts that are at risk only after the moves, as far as that is known."""
        if not len(proof.at_risk) or not self._now.complete:
            return proof.at_risk[:0]
        return np.setdiff1d(proof.at_risk, self._now.at_risk)

    def _with_room_held(
        self, closed: model.Bools, host_of: model.Ints, endangered: model.Ints, lost: model.Ints
    ) -> model.Bools:
        """Close the hosts that now have room for the lost VMs, or else the endangered host."""
        evacuation, more = Evacuation.of(self._inventory), closed.copy()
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
