"""Keep a plan from putting any host at risk that is not at risk now."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.failover.restarts import Restarts
from vbp_scheduler.migration import settling
from vbp_scheduler.migration.draft import Draft
from vbp_scheduler.solvers.budget import Budget

# Each new plan takes as long as the first. After these, moves are called off instead.
_NEW_PLANS = 4


class Guard:
    """``now`` is the proof for the cloud as it is, if that is known already."""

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
        self, plan: Callable[[model.Bools], Draft], planning: Budget
    ) -> tuple[Draft, failover.Failover]:
        """Call ``plan`` with more and more hosts that must take no VM, until its draft is safe."""
        closed = np.zeros(len(self._inventory.hosts.names), dtype=bool)
        draft = plan(closed)
        proof = self._prove(draft)
        for _ in range(_NEW_PLANS):
            if not len(endangered := self._endangered(proof)) or planning.expired:
                break
            closed = self._with_room_held(closed, draft.assignment(), endangered, proof.lost)
            draft = plan(closed)
            proof = self._prove(draft)
        while len(endangered := self._endangered(proof)):
            self._call_off(draft, endangered)
            proof = self._prove(draft)
        return draft, proof

    def safe_draft(
        self, plan: Callable[[model.Bools], Draft], planning: Budget | None = None
    ) -> Draft:
        """As ``best``, for a caller that needs no proof: a draft without moves then costs none."""
        first = plan(np.zeros(len(self._inventory.hosts.names), dtype=bool))
        if not len(first.moved):
            return first
        planning = planning or self._budget
        return self.best(lambda closed: plan(closed) if closed.any() else first, planning)[0]

    @functools.cached_property
    def _now(self) -> failover.Failover:
        return self._known or failover.prove(self._inventory, self._failures, self._budget)

    def _prove(self, draft: Draft) -> failover.Failover:
        if not len(draft.moved):
            return self._now
        return failover.prove(self._inventory, self._failures, self._budget, draft.assignment())

    def _endangered(self, proof: failover.Failover) -> model.Ints:
        """Return the hosts that are at risk only after the moves, as far as that is known."""
        if not len(proof.at_risk) or not self._now.complete:
            return proof.at_risk[:0]
        return np.setdiff1d(proof.at_risk, self._now.at_risk)

    def _with_room_held(
        self, closed: model.Bools, host_of: model.Ints, endangered: model.Ints, lost: model.Ints
    ) -> model.Bools:
        """Close hosts that have room now for the VMs that would be lost, or else their own."""
        restarts, more = Restarts(self._inventory, self._inventory.vms.host), closed.copy()
        for host in endangered.tolist():
            vms = lost[host_of[lost] == host]
            # A closed host that did not help the last time is relied on no longer.
            takers = restarts.takes_vms & ~closed
            takers[host] = False
            places = restarts.place(vms, [host], np.flatnonzero(takers), more)
            has_room = len(vms) and (places != NOWHERE).all()
            more[places if has_room else host] = True
        return more

    def _call_off(self, draft: Draft, endangered: model.Ints) -> None:
        """Keep the hosts that send VMs to endangered ones, or else the dearer half of all."""
        drain = draft.drain
        emptied = np.flatnonzero(~draft.kept & drain.problem.in_use)
        hosts = np.intersect1d(emptied, drain.source[np.isin(draft.destination, endangered)])
        if not len(hosts):
            hosts = emptied[np.argsort(drain.host_effort[emptied])][len(emptied) // 2 :]
        settling.call_off(draft, hosts, self._budget)
