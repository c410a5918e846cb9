"""A plan under construction. It obeys every rule but room: it may book more than hosts have."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.host_loads import HostLoads
from vbp_scheduler.migration.drain_problem import DrainProblem

STAYS = model.UNPLACED
# In choosing a destination, overload counts this much more than space left over.
_OVERLOAD_WEIGHT = 1e6


class Cost(NamedTuple):
    """By default these are numbers of hosts and moves. See ``--cost`` and ``--move-cost``."""

    hosts: int  # the cost of the kept hosts
    moves: int


class Candidate:
    """Which hosts are kept, and where the VMs of the others go. It starts with no moves.

    A VM that leaves a kept host is *evicted*. Only rearranging and draining evict, and ``room`` is
    what is left once all moves are made: ``sequence`` then finds an order in which each one fits.
    """

    def __init__(self, drain: DrainProblem) -> None:
        self.drain = drain
        self.kept = drain.problem.in_use.copy()
        self.destination = np.full(len(drain.source), STAYS, dtype=np.int64)
        # A row per resource, which numpy reduces much faster than a column. Negative: overloaded.
        self.room = drain.problem.free.T.copy()
        self.evictions: tuple[int, ...] = ()  # the inventory's VMs, in an order that fits

    def copy(self) -> Candidate:
        twin = copy.copy(self)
        twin.kept, twin.destination = self.kept.copy(), self.destination.copy()
        twin.room = self.room.copy()
        return twin

    @property
    def moved(self) -> model.Ints:
        return np.flatnonzero(self.destination != STAYS)

    @property
    def evicted(self) -> model.Ints:
        return np.flatnonzero((self.destination != STAYS) & self.kept[self.drain.source])

    @property
    def move_count(self) -> int:
        return int(self.drain.moves @ (self.destination != STAYS))

    @property
    def cost(self) -> Cost:
        hosts, moves = self.drain.problem.costs, self.drain.move_costs
        return Cost(int(hosts @ self.kept), int(moves @ (self.destination != STAYS)))

    @property
    def host_of(self) -> model.Ints:
        return np.where(self.destination == STAYS, self.drain.source, self.destination)

    def assignment(self) -> model.Ints:
        """Return the host of each of the inventory's VMs after the moves."""
        return self.drain.assignment(self.host_of)

    def moves(self) -> list[plan_check.Move]:
        """List the evictions, and then host by host, the one with the fewest VMs first."""
        drain, before, after = self.drain, self.drain.inventory.vms.host, self.assignment()
        place = np.full(len(before), len(self.evictions))
        place[list(self.evictions)] = np.arange(len(self.evictions))
        vms = np.flatnonzero(before != after)
        sources, numbers = before[vms], drain.number_of[vms]
        keys = (numbers, sources, drain.vm_counts[sources], place[vms], ~self.kept[sources])
        vms = vms[np.lexsort(keys)]
        return [
            plan_check.Move(*row)
            for row in np.column_stack((vms, before[vms], after[vms])).tolist()
        ]

    @property
    def overloaded(self) -> model.Ints:
        return np.flatnonzero((self.room < 0).any(axis=0))

    def incoming(self, host: int) -> model.Ints:
        """Return the VMs that the candidate migrates to a host."""
        return np.flatnonzero(self.destination == host)

    def send(self, vm: int, host: int) -> None:
        """Change a VM's destination to a host, or to STAYS."""
        demand, source = self.drain.problem.demand[vm], self.drain.source[vm]
        self.room[:, source if self.destination[vm] == STAYS else self.destination[vm]] += demand
        self.room[:, source if host == STAYS else host] -= demand
        self.destination[vm] = STAYS if host == source else host

    def send_next(self, vm: int, host: int) -> None:
        """Send a VM. If that evicts it, it moves after the evictions so far."""
        self.send(vm, host)
        if self.kept[self.drain.source[vm]]:
            self.evictions += tuple(np.flatnonzero(self.drain.number_of == vm).tolist())

    def keep(self, host: int) -> None:
        """Call off the moves from a host, and let it take VMs."""
        self.kept[host] = True
        for vm in self.drain.vms_of(host):
            self.send(vm, STAYS)

    def close_unused(self) -> None:
        """Stop keeping the hosts on which no VM ends up."""
        self.kept &= self.drain.inventory.vm_counts(self.assignment()) > 0

    def empty(self, host: int) -> bool:
        """Send a host's own and incoming VMs elsewhere. On False, undo it with ``keep``."""
        self.kept[host] = False
        return self.send_all(np.concatenate((self.drain.vms_of(host), self.incoming(host))))

    def send_all(self, vms: model.Ints) -> bool:
        """Send each VM, largest first, where it overloads least and then fits most tightly.

        With measured load, each goes where it has room and adds the least strain, if it can.
        """
        if self.drain.loads:
            return self._send_all_by_load(vms, self.drain.loads)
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

    def _send_all_by_load(self, vms: model.Ints, loads: HostLoads) -> bool:
        demand, unit = self.drain.problem.demand, self.drain.unit
        size = demand[vms] @ unit / len(unit) + loads.table(vms).max(axis=1) / loads.typical_peak
        for vm in vms[np.argsort(-size, kind="stable")].tolist():
            if not len(hosts := np.flatnonzero(self.may_take(vm))):
                return False
            overload = unit @ np.clip(
                demand[vm, :, None] - self.room[:, hosts], 0, demand[vm, :, None]
            )
            hosts = hosts[overload == overload.min()]
            self.send(vm, loads.at(self.host_of).best(vm, hosts, self.drain.problem.in_use))
        return True

    def keeps_load(self, vm: int, host: int) -> bool:
        """Say whether ``max_load`` lets a VM go to a host where it is not now."""
        loads = self.drain.loads
        return not (loads and self.drain.keeps_load) or loads.at(self.host_of).fits(vm, host)

    def may_take(self, vm: int) -> model.Bools:
        """Flag the hosts that suit a VM, and whose measured load lets it go there."""
        may, loads = self.suits(vm), self.drain.loads
        return loads.at(self.host_of).takes(vm, may) if loads and self.drain.keeps_load else may

    def suits(self, vm: int) -> model.Bools:
        """Flag the kept hosts to which the VM's mask, group and spread limits let it go."""
        problem = self.drain.problem
        may = self.kept & problem.allowed[problem.allowed_row[vm]]
        if problem.group_of[vm] != model.NO_GROUP:
            group = problem.groups[problem.group_of[vm]]
            sent_to = self.destination[group.members]
            if self.drain.is_soft[problem.group_of[vm]]:  # those that are together may stay so
                sent_to = sent_to[self.drain.source[group.members] != self.drain.source[vm]]
            members_on = np.bincount(sent_to[sent_to != STAYS], minlength=len(may))
            members_on[list(group.residents)] += list(group.residents.values())
            may &= members_on < group.max_per_host
        for limit in self.drain.spread_limits:
            may &= limit.may_take(vm, self.destination)
        return may

    def may_join(self, vms: model.Ints, host: int) -> model.Bools:
        """Flag the VMs whose masks, groups, spread limits and load let them go to a host."""
        problem = self.drain.problem
        may = problem.allowed[problem.allowed_row[vms], host]
        if problem.groups:
            full = [g for g in self._groups_on(host) if self._is_full(g, host)]
            may &= ~np.isin(problem.group_of[vms], full)
        for limit in self.drain.spread_limits:
            may &= limit.may_join(vms, host, self.destination)
        if self.drain.loads and self.drain.keeps_load:
            may[may] = self.drain.loads.at(self.host_of).accepts(vms[may], host)
        return may

    def _groups_on(self, host: int) -> set[int]:
        incoming = self.drain.problem.group_of[self.incoming(host)]
        return {*incoming[incoming != model.NO_GROUP].tolist(), *self.drain.groups_on[host]}

    def _is_full(self, index: int, host: int) -> bool:
        group = self.drain.problem.groups[index]
        incoming = (self.destination[group.members] == host).sum()
        return incoming + group.residents.get(host, 0) >= group.max_per_host
