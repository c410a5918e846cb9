"""The simulated cloud: what runs where at one moment."""

from __future__ import annotations

import collections

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory, ServerGroup
from vbp_scheduler.ranking import server_groups


class CloudState:
    """All that a policy may look at. It holds no start times and no lifetimes."""

    def __init__(self, inventory: Inventory) -> None:
        self.resources = inventory.resources
        self.hosts = inventory.hosts
        self.groups = inventory.groups
        self.demand, self.group_of = inventory.vms.demand, inventory.vms.group
        self.allowed, self.allowed_row = inventory.allowed
        # Column by column in memory: comparing one resource over all hosts is the inner loop.
        self.free = np.array(inventory.hosts.capacity, order="F")
        self.vm_counts = np.zeros(len(self.free), dtype=np.int64)
        self.hosts_in_use = 0
        self.host_of = np.full(len(self.demand), NOWHERE, dtype=np.int64)  # while it runs
        self._members: dict[ServerGroup, collections.Counter[int]] = collections.defaultdict(
            collections.Counter
        )

    def start(self, vm: int, host: int) -> None:
        self._change(vm, host, 1)
        self.host_of[vm] = host

    def stop(self, vm: int, host: int) -> None:
        self._change(vm, host, -1)
        self.host_of[vm] = NOWHERE

    def stop_all(self, vms: model.Ints) -> None:
        """Stop those of some VMs that run."""
        for vm, host in zip(vms.tolist(), self.host_of[vms].tolist()):
            if host != NOWHERE:
                self.stop(vm, host)

    def group(self, vm: int) -> ServerGroup | None:
        index = self.group_of.item(vm)
        return None if index == model.NO_GROUP else self.groups[index]

    def members(self, group: ServerGroup) -> model.Ints:
        """Count a group's running members on every host."""
        counts = np.zeros_like(self.vm_counts)
        members = self._members[group]
        counts[list(members)] = list(members.values())
        return counts

    def candidates(self, vm: int) -> model.Ints:
        """Return the hosts that Placement and Nova's filters would offer to a VM."""
        usable = self.allowed[self.allowed_row[vm]].copy()
        for free, need in zip(self.free.T, self.demand[vm].tolist()):
            if need:
                usable &= free >= need
        if (group := self.group(vm)) and group.policy.is_hard:
            usable &= server_groups.tiers(group, self.members(group)) == 0
        return usable.nonzero()[0]

    def soft_tiers(self, vm: int, hosts: model.Ints) -> model.Ints | None:
        """Score hosts by a VM's soft policy, lower for better. None if it has no such policy."""
        group = self.group(vm)
        if group is None or group.policy.is_hard:
            return None
        return server_groups.tiers(group, self.members(group))[hosts]

    def _change(self, vm: int, host: int, step: int) -> None:
        before = int(self.vm_counts[host])
        self.vm_counts[host] = before + step
        self.hosts_in_use += (before + step > 0) - (before > 0)
        self.free[host] -= step * self.demand[vm]
        if group := self.group(vm):
            members = self._members[group]
            members[host] += step
            if not members[host]:
                del members[host]
