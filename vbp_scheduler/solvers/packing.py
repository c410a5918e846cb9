"""An assignment under construction, which knows where each VM may still go."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model

# More copies than any problem has VMs, yet safe to add up over all hosts.
PLENTY = 2**31


def copies_that_fit(free: model.Ints, size: model.Ints) -> model.Ints:
    """Count how often ``size`` fits in ``free``. Resources are the last axis; others broadcast.

    Example: [2, 8] fits 3 times in [10, 24]. A size of all zeros fits PLENTY times.
    """
    copies = np.full(np.broadcast_shapes(free.shape, size.shape)[:-1], PLENTY, dtype=np.int64)
    for resource in range(free.shape[-1]):
        need = size[..., resource]
        np.minimum(copies, free[..., resource] // np.maximum(need, 1), out=copies, where=need > 0)
    return copies


def shares(problem: model.Problem, amounts: model.Ints) -> model.Floats:
    """Divide amounts by the most that any host has free, so that resources can be compared."""
    return amounts / problem.free.max(axis=0, initial=1)


def hosts_by_size(problem: model.Problem) -> model.Ints:
    """Order the hosts: those in use from the fullest, and then the empty ones from the largest.

    With costs, empty hosts are ordered by size per unit of cost.
    """
    # A resource weighs as much as it is asked for, so spare disk does not make a host large.
    size = shares(problem, problem.free) @ shares(problem, problem.demand).sum(axis=0)
    if problem.has_costs:
        size = np.where(problem.in_use, size, size / (problem.costs + 1e-3))
    return np.lexsort((np.where(problem.in_use, size, -size), ~problem.in_use))


class Packing:
    """Keeps free space and group counts up to date, starting from a feasible ``host_of``."""

    def __init__(self, problem: model.Problem, host_of: model.Ints | None = None) -> None:
        self.problem = problem
        self.host_of = np.full(problem.vm_count, model.UNPLACED, dtype=np.int64)
        self.free = problem.free.copy(order="F")  # scans go down one resource at a time
        self.used = problem.in_use.copy()
        self._members_on = [dict(group.residents) for group in problem.groups]
        if host_of is not None:
            placed = np.flatnonzero(host_of != model.UNPLACED)
            self.place(placed, host_of[placed])

    @property
    def unplaced(self) -> model.Ints:
        return np.flatnonzero(self.host_of == model.UNPLACED)

    def room(self, vm: int, hosts: model.Ints | slice = slice(None)) -> model.Ints:
        """Count how many VMs like this one each host could take, under every rule."""
        problem = self.problem
        room = copies_that_fit(self.free[hosts], problem.demand[vm])
        room *= problem.allowed[problem.allowed_row[vm], hosts]
        if problem.group_of[vm] != model.NO_GROUP:
            np.minimum(room, self.group_room(problem.group_of[vm])[hosts], out=room)
        return room

    def can_take(self, vm: int) -> model.Bools:
        """Flag the hosts that can take a VM, under every rule. This is faster than ``room``."""
        problem = self.problem
        can_take = (problem.demand[vm, :, None] <= self.free.T).all(axis=0)
        can_take &= problem.allowed[problem.allowed_row[vm]]
        if problem.group_of[vm] != model.NO_GROUP:
            can_take &= self.group_room(problem.group_of[vm]) > 0
        return can_take

    def fits(self, vm: int, host: int) -> bool:
        return bool(self.room(vm, slice(host, host + 1))[0])

    def place(self, vms: model.Ints | int, hosts: model.Ints | int) -> None:
        """Put each unplaced VM on its host. The caller has made sure that there is room."""
        if isinstance(vms, int) and self.problem.group_of[vms] == model.NO_GROUP:
            self.host_of[vms], self.used[hosts] = hosts, True
            self.free[hosts] -= self.problem.demand[vms]
            return
        vms, hosts = np.broadcast_arrays(np.atleast_1d(vms), hosts)
        self.host_of[vms] = hosts
        self.used[hosts] = True
        np.subtract.at(self.free, hosts, self.problem.demand[vms])
        if self._members_on:
            groups = self.problem.group_of[vms]
            grouped = groups != model.NO_GROUP
            for group, host in zip(groups[grouped].tolist(), hosts[grouped].tolist()):
                self._members_on[group][host] = self._members_on[group].get(host, 0) + 1

    def remove(self, vm: int) -> None:
        """Take a placed VM off its host, which still counts as used."""
        host, group = self.host_of.item(vm), self.problem.group_of[vm]
        self.host_of[vm] = model.UNPLACED
        self.free[host] += self.problem.demand[vm]
        if group != model.NO_GROUP:
            self._members_on[group][host] -= 1
            if not self._members_on[group][host]:
                del self._members_on[group][host]

    def group_room(self, index: int) -> model.Ints:
        """Count how many more members of a group its rule allows on each host."""
        group, members_on = self.problem.groups[index], self._members_on[index]
        if group.policy is model.Policy.ANTI_AFFINITY:
            room = np.full(self.problem.host_count, group.max_per_host, dtype=np.int64)
            room[list(members_on)] -= np.fromiter(members_on.values(), dtype=np.int64)
            return np.maximum(room, 0)
        room = np.full(self.problem.host_count, 0 if members_on else PLENTY, dtype=np.int64)
        room[list(members_on)] = PLENTY
        return room
