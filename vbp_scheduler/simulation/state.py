"""The simulated cloud: what runs where at one moment."""

from __future__ import annotations

import collections

import numpy as np

from vbp_scheduler import inventory, model


class CloudState:
    """All that a policy may look at. It holds no start times and no lifetimes."""

    def __init__(self, found: inventory.Inventory) -> None:
        self.resources = found.resources
        self.hosts = found.hosts
        self.groups = found.groups
        self.demand, self.group_of = found.vms.demand, found.vms.group
        self.allowed, self.allowed_row = found.allowed
        self.now = 0.0
        # Column by column in memory: comparing one resource over all hosts is the inner loop.
        self.free = np.array(found.hosts.capacity, order="F")
        self.vm_counts = np.zeros(len(self.free), dtype=np.int64)
        self.hosts_in_use = 0
        self._members: dict[int, collections.Counter[int]] = collections.defaultdict(
            collections.Counter
        )

    def start(self, vm: int, host: int) -> None:
        self._change(vm, host, 1)

    def stop(self, vm: int, host: int) -> None:
        self._change(vm, host, -1)

    def policy_of(self, vm: int) -> model.Policy | None:
        group = self.group_of[vm]
        return None if group == model.NO_GROUP else self.groups[group].policy

    def fellows(self, vm: int) -> model.Ints:
        """Count the running members of a VM's group on every host."""
        counts = np.zeros_like(self.vm_counts)
        members = self._members[self.group_of[vm]]
        counts[list(members)] = list(members.values())
        return counts

    def has_room(self, vm: int) -> model.Bools:
        usable = self.allowed[self.allowed_row[vm]].copy()
        for free, need in zip(self.free.T, self.demand[vm].tolist()):
            if need:
                usable &= free >= need
        return usable

    def candidates(self, vm: int) -> model.Ints:
        """Return the hosts that Placement and Nova's filters would offer to a VM."""
        usable = self.has_room(vm)
        policy = self.policy_of(vm)
        if policy is model.Policy.ANTI_AFFINITY:
            usable &= self.fellows(vm) < self.groups[self.group_of[vm]].max_per_host
        elif policy is model.Policy.AFFINITY and self._members[self.group_of[vm]]:
            usable &= self.fellows(vm) > 0
        return np.flatnonzero(usable)

    def liking(self, vm: int, hosts: model.Ints) -> model.Ints | None:
        """Score hosts by a VM's soft policy, higher for better. None if it has no such policy."""
        policy = self.policy_of(vm)
        if policy is None or policy.is_hard:
            return None
        return self.fellows(vm)[hosts] * (1 if policy is model.Policy.SOFT_AFFINITY else -1)

    def favourites(self, vm: int) -> model.Ints:
        """Return the candidates that suit a VM's soft policy best."""
        hosts = self.candidates(vm)
        liking = self.liking(vm, hosts)
        return hosts if liking is None or not len(hosts) else hosts[liking == liking.max()]

    def _change(self, vm: int, host: int, step: int) -> None:
        before = int(self.vm_counts[host])
        self.vm_counts[host] = before + step
        self.hosts_in_use += (before + step > 0) - (before > 0)
        self.free[host] -= step * self.demand[vm]
        if self.group_of[vm] != model.NO_GROUP:
            members = self._members[self.group_of[vm]]
            members[host] += step
            if not members[host]:
                del members[host]
