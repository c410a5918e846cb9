"""How much capacity may be down at once, going by volume alone.

Each set of hosts to which some VMs are confined, such as a zone, must keep capacity for those VMs.
That is necessary but not enough, so it rules waves out and gives the lower bound.
"""

from __future__ import annotations

import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud, Purpose

_MOST_SETS = 12  # those with the most VMs. Leaving out the others only loosens the limits.


class Headroom:
    """``failures`` domains must be able to fail besides the hosts that are down."""

    def __init__(self, inventory: Inventory, failures: int) -> None:
        cloud = Cloud(inventory, Purpose.RESTART, waived=rules.preferences())
        hosts, (table, row_of), host_of = inventory.hosts, cloud.suitable, cloud.host_of
        vms = np.flatnonzero((host_of != NOWHERE) & ~inventory.on_governed_host)
        rows = np.where(table[row_of[vms], host_of[vms]], row_of[vms], 0)  # row 0 has all hosts
        counts = np.bincount(rows, minlength=len(table))
        largest = np.argsort(-counts, kind="stable")[:_MOST_SETS]
        self._sets = table[np.union1d(largest[counts[largest] > 0], [0])]
        is_within = np.array([~(table & ~hosts_of_set).any(axis=1) for hosts_of_set in self._sets])
        self._needed = is_within @ model.load(inventory.vms.demand[vms], rows, len(table))

        # A host that takes no VM offers only what its own VMs have.
        load, self._is_enabled = cloud.load, hosts.enabled
        self._capacity = np.where(hosts.enabled[:, None], np.maximum(hosts.capacity, load), load)
        self._capacity[hosts.is_governed] = 0
        self._failures, self._domain_of = failures, hosts.domain_numbers
        # Where failover lacks room already, the lack must not grow.
        self._needed_after_failures = np.minimum(self._needed, self._after_failures(self._sets))

    def allows(self, hosts: model.Ints) -> bool:
        return not self._short_sets(hosts).any()

    def leaves_room(self, hosts: model.Ints) -> bool:
        """As ``allows``, but with no further failure."""
        return bool((self._up(hosts) @ self._capacity >= self._needed).all())

    def pick(self, order: model.Ints, most: int) -> model.Ints:
        """Return the first ``most`` hosts that may be down together, skipping any others."""
        chosen = order[:0]
        while len(order) and len(chosen) < most:
            count = self._longest_start(chosen, order[: most - len(chosen)])
            chosen, order = np.append(chosen, order[:count]), order[count:]
            if len(order) and len(chosen) < most:
                is_short = self._short_sets(np.append(chosen, order[0]))
                is_barred = self._sets[is_short].any(axis=0)
                is_barred &= (self._capacity >= self._capacity[order[0]]).all(axis=1)
                order = order[1:][~is_barred[order[1:]]]
        return chosen

    def fewest_waves(self, hosts: model.Ints) -> int:
        """Return a lower bound: 60 equal hosts, of which 40 are needed, take 60 / 20 = 3 waves."""
        waves = min(len(hosts), 1)
        for hosts_of_set, needed, later in zip(
            self._sets, self._needed, self._needed_after_failures
        ):
            offered = np.sort(self._capacity[hosts_of_set & self._is_enabled], axis=0)
            reserve = offered[: self._failures].sum(axis=0) * (later > 0)
            spare = self._capacity[hosts_of_set].sum(axis=0) - np.maximum(needed, later + reserve)
            to_do = np.sort(self._capacity[hosts[(hosts_of_set & self._is_enabled)[hosts]]], axis=0)
            for capacity, room in zip(to_do.T, spare.tolist()):
                if room > 0 and (at_once := int((np.cumsum(capacity) <= room).sum())):
                    by_volume = -(-int(capacity.sum()) // room)
                    waves = max(waves, by_volume, math.ceil(len(capacity) / at_once))
        return waves

    def _longest_start(self, chosen: model.Ints, order: model.Ints) -> int:
        if self.allows(np.append(chosen, order)):
            return len(order)
        low, high = 0, len(order)  # the first ``low`` may be added, and the first ``high`` may not
        while high - low > 1:
            middle = (low + high) // 2
            is_allowed = self.allows(np.append(chosen, order[:middle]))
            low, high = (middle, high) if is_allowed else (low, middle)
        return low

    def _up(self, down: model.Ints) -> model.Bools:
        is_up = self._sets.copy()
        is_up[:, down] = False
        return is_up

    def _short_sets(self, down: model.Ints) -> model.Bools:
        is_up = self._up(down)
        is_short = is_up @ self._capacity < self._needed
        if self._failures:
            is_short |= self._after_failures(is_up) < self._needed_after_failures
        return np.asarray(is_short.any(axis=1))

    def _after_failures(self, is_up: model.Bools) -> model.Ints:
        """Return each set's capacity without its largest domains, resource by resource."""
        offered = is_up.astype(np.int64) @ self._capacity
        for row, hosts in zip(offered, is_up):
            for resource, capacity in enumerate(self._capacity.T):
                by_domain = np.sort(np.bincount(self._domain_of, capacity * hosts))[::-1]
                row[resource] -= int(by_domain[: self._failures].sum())
        return offered
