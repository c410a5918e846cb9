"""A consolidation under construction. It keeps zones and groups, but may overload hosts."""

from __future__ import annotations

import copy

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.consolidation.drain_problem import DrainProblem

STAYS = model.UNPLACED
# In choosing a destination, overload counts this much more than space left over.
_OVERLOAD_WEIGHT = 1e6


class Draft:
    """Which hosts are kept, and where the VMs of the others go. It starts with no moves."""

    def __init__(self, drain: DrainProblem) -> None:
        self.drain = drain
        self.kept = drain.problem.in_use.copy()
        self.destination = np.full(len(drain.vms), STAYS, dtype=np.int64)
        # A row per resource, which numpy reduces much faster than a column. Negative: overloaded.
        self.room = drain.problem.free.T.copy()

    def copy(self) -> Draft:
        twin = copy.copy(self)
        twin.kept, twin.destination = self.kept.copy(), self.destination.copy()
        twin.room = self.room.copy()
        return twin

    @property
    def moved(self) -> model.Ints:
        return np.flatnonzero(self.destination != STAYS)

    @property
    def cost(self) -> tuple[int, int]:
        """Return (hosts kept, moves): of two drafts, the smaller is the better."""
        return int(self.kept.sum()), int((self.destination != STAYS).sum())

    @property
    def overloaded(self) -> model.Ints:
        return np.flatnonzero((self.room < 0).any(axis=0))

    def incoming(self, host: int) -> model.Ints:
        """Return the VMs that the draft migrates to a host."""
        return np.flatnonzero(self.destination == host)

    def send(self, vm: int, host: int) -> None:
        """Change a VM's destination to a host, or to STAYS."""
        demand = self.drain.problem.demand[vm]
        if self.destination[vm] != STAYS:
            self.room[:, self.destination[vm]] += demand
        if host != STAYS:
            self.room[:, host] -= demand
        self.destination[vm] = host

    def keep(self, host: int) -> None:
        """Call off the moves from a host, and let it take VMs."""
        self.kept[host] = True
        for vm in self.drain.vms_of(host):
            self.send(vm, STAYS)

    def empty(self, host: int) -> bool:
        """Send a host's own and incoming VMs elsewhere. After False, ``keep`` must follow."""
        self.kept[host] = False
        return self.send_all(np.concatenate((self.drain.vms_of(host), self.incoming(host))))

    def send_all(self, vms: model.Ints) -> bool:
        """Send each VM, largest first, where it overloads least and then fits most tightly."""
        demand, unit = self.drain.problem.demand, self.drain.unit
        for vm in vms[np.argsort(-demand[vms] @ unit, kind="stable")]:
            left = self.room - demand[vm][:, None]
            added_overload = np.clip(-left, 0, demand[vm][:, None])
            score = unit @ (left + _OVERLOAD_WEIGHT * added_overload)
            score[~self.may_take(vm)] = np.inf
            host = int(score.argmin())
            if score[host] == np.inf:
                return False
            self.send(vm, host)
        return True

    def may_take(self, vm: int) -> model.Bools:
        """Flag the kept hosts to which the VM's zone and group let it go."""
        problem = self.drain.problem
        may = self.kept & problem.allowed[problem.allowed_row[vm]]
        if problem.group_of[vm] != model.NO_GROUP:
            group = problem.groups[problem.group_of[vm]]
            sent_to = self.destination[group.members]
            members_on = np.bincount(sent_to[sent_to != STAYS], minlength=len(may))
            members_on[list(group.residents)] += list(group.residents.values())
            may &= members_on < group.max_per_host
        return may

    def may_join(self, vms: model.Ints, host: int) -> model.Bools:
        """Flag the VMs whose zones and groups let them go to a host."""
        problem = self.drain.problem
        may = problem.allowed[problem.allowed_row[vms], host]
        if problem.groups:
            full = [g for g in self._groups_on(host) if self._is_full(g, host)]
            may &= ~np.isin(problem.group_of[vms], full)
        return may

    def _groups_on(self, host: int) -> set[int]:
        incoming = self.drain.problem.group_of[self.incoming(host)]
        return {*incoming[incoming != model.NO_GROUP].tolist(), *self.drain.groups_on[host]}

    def _is_full(self, index: int, host: int) -> bool:
        group = self.drain.problem.groups[index]
        incoming = (self.destination[group.members] == host).sum()
        return incoming + group.residents.get(host, 0) >= group.max_per_host
