"""The ways in which hosts fail, as arrays, so that thousands are tried at once.

Up to a point, every set of N hosts is an outage. Beyond it, the hosts are dealt into pools as in
``failover.pools``, and an outage is one host whose VMs must all restart within one pool:

- Of N + N // 2 pools, one with a single failure still serves that host, and at most N // 2 have
  more. That leaves a pool for each failed host.
- N pools do if their hosts stay empty, for then a failure in one leaves nothing to restart.

Sets with a host that the pools cannot serve are still listed one by one.
"""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.failover.restarts import Restarts
from vbp_scheduler.solvers.budget import Budget

ANY_POOL = -1
_NO_LIMIT = 2**31
# Hosts whose free room is left alone for a host at risk. With fewer, moves are less likely to make
# a place for its lost VMs; with more, one outsized VM hides more of a large cloud's room.
_HELD_FOR_LOST_VMS = 10


class Outage(NamedTuple):
    failed: tuple[int, ...]
    pool: int = ANY_POOL


class Lot(NamedTuple):
    """What equal VMs ask of a host. An affinity group counts as one VM."""

    demand: tuple[int, ...]
    row: int  # of ``Cloud.allowed``
    group: int = model.NO_GROUP  # with anti-affinity


class Cloud:
    """What is the same for every flavor: the VMs to restart, and the hosts closed to new ones."""

    def __init__(self, restarts: Restarts, at_risk: model.Ints) -> None:
        self.restarts, self.inventory = restarts, restarts.inventory
        self.size = len(restarts.free)
        allowed, self._row_of = self.inventory.allowed
        self.allowed = np.vstack((allowed, np.zeros(self.size, dtype=bool)))
        self._nowhere = len(allowed)
        groups, group_of = self.inventory.groups, self.inventory.vms.group
        self._is_hard = np.array([*(group.policy.is_hard for group in groups), False])
        self._most = np.array([*(group.max_per_host for group in groups), _NO_LIMIT])
        bound = self._is_hard[group_of] & (restarts.host_of != NOWHERE)
        self._members = sparse.csr_array(
            (np.ones(bound.sum(), dtype=np.int64), (group_of[bound], restarts.host_of[bound])),
            shape=(len(groups) + 1, self.size),
        )
        self._members_by_host = self._members.tocsc()
        self._group_sizes = self._members.sum(axis=1)
        self.unit = 1 / np.maximum(self.inventory.hosts.capacity.max(axis=0), 1)

        self.at_risk = np.isin(np.arange(self.size), at_risk)
        self.closed = self.at_risk.copy()
        self._vms_on = list(restarts.vms_on)
        for host in at_risk.tolist():
            vms, places = self.restart((host,), restarts.takes_vms)
            self.closed |= self.lacking_room(vms[places == NOWHERE], (host,))
            self._vms_on[host] = vms[places != NOWHERE]
        self._plain_lots = [self._lots_without_groups(vms) for vms in self._vms_on]
        self._grouped = [vms[self._is_hard[group_of[vms]]].tolist() for vms in self._vms_on]

    def restart(self, failed: tuple[int, ...], takers: model.Bools) -> tuple[model.Ints, ...]:
        """Ask the failover proof, without any new VM. Return the VMs, and the place of each."""
        vms = np.concatenate([self._vms_on[host] for host in failed])
        order = self.restarts.roomiest_first
        hosts = order[takers[order] & ~np.isin(order, failed)]
        return vms, self.restarts.place(vms, failed, hosts, takers, Budget(math.inf))

    def lacking_room(self, lost: model.Ints, failed: tuple[int, ...]) -> model.Bools:
        """Flag the roomiest of the open hosts that would take a lost VM if they had more room."""
        vms, lacking = self.inventory.vms, np.zeros(self.size, dtype=bool)
        kinds = np.column_stack((vms.demand[lost], self._row_of[lost], vms.group[lost]))
        for *demand, row, group in np.unique(kinds, axis=0).tolist():
            suits = self.allowed[row] & (self.inventory.hosts.capacity >= demand).all(axis=1)
            suits[list(failed)] = False
            if self._is_hard[group]:
                members = self._members_of(group)
                members[list(failed)] = 0
                if self.inventory.groups[group].policy is model.Policy.ANTI_AFFINITY:
                    suits &= members < self._most[group]
                elif members.any():
                    suits &= members > 0
            hosts = self.restarts.roomiest_first
            hosts = hosts[(suits & ~self.closed)[hosts]]
            lacking[hosts[:_HELD_FOR_LOST_VMS]] = True
        return lacking

    def group_limits(self, hosts: model.Ints) -> model.Ints:
        """Return how many more of each group some hosts may take. The last row is for NO_GROUP."""
        return np.maximum(self._most[:, None] - self._members_by_host[:, hosts].toarray(), 0)

    def limits(self, rows: model.Ints, groups: model.Ints, hosts: model.Ints) -> model.Floats:
        """Return how many VMs of each lot the rules let onto each of some hosts."""
        limit = self.allowed[rows][:, hosts] * self._most[groups, None].astype(float)
        for lot in np.flatnonzero(groups != model.NO_GROUP).tolist():
            limit[lot] -= self._members_of(groups[lot])[hosts]
        return np.maximum(limit, 0)

    def _members_of(self, group: int) -> model.Ints:
        """Count a group's members on each host. scipy's indexing takes twenty times as long."""
        entries = slice(*self._members.indptr[group : group + 2])
        members = np.zeros(self.size, dtype=np.int64)
        members[self._members.indices[entries]] = self._members.data[entries]
        return members

    def lots(self, failed: Sequence[int]) -> collections.Counter[Lot]:
        """Sum up the VMs of some hosts. In doubt, a lot asks for more than its VMs do."""
        lots: collections.Counter[Lot] = collections.Counter()
        members = collections.defaultdict(list)
        for host in failed:
            lots.update(self._plain_lots[host])
            for vm in self._grouped[host]:
                members[int(self.inventory.vms.group[vm])].append(vm)
        for group, vms in members.items():
            demand, rows = self.inventory.vms.demand[vms], set(self._row_of[vms].tolist())
            row = rows.pop() if len(rows) == 1 else self._nowhere
            if self.inventory.groups[group].policy is model.Policy.ANTI_AFFINITY:
                lots[Lot(tuple(demand.max(axis=0).tolist()), row, group)] += len(vms)
            else:
                row = row if len(vms) == self._group_sizes[group] else self._nowhere
                lots[Lot(tuple(demand.sum(axis=0).tolist()), row)] += 1
        return lots

    def _lots_without_groups(self, vms: model.Ints) -> collections.Counter[Lot]:
        vms = vms[~self._is_hard[self.inventory.vms.group[vms]]]
        sizes = map(tuple, self.inventory.vms.demand[vms].tolist())
        return collections.Counter(map(Lot, sizes, self._row_of[vms].tolist()))


class Outages:
    """Outages that together prove failover. Each has a row of lots, the hardest to place first.

    ``pools`` has rows of the hosts that may take VMs; the last, for ANY_POOL, has them all.
    """

    def __init__(
        self, cloud: Cloud, listed: Sequence[Outage], pools: model.Bools, stay_empty: bool = False
    ) -> None:
        self.cloud, self.listed, self.stay_empty = cloud, listed, stay_empty
        self.pools = np.vstack((pools, cloud.restarts.takes_vms))
        self.pool = np.array([outage.pool for outage in listed], dtype=np.int64)
        self.failed = _padded([outage.failed for outage in listed], NOWHERE)
        self._restarts: dict[int, tuple[model.Ints, ...]] = {}

        lots_of = {failed: cloud.lots(failed) for failed in {outage.failed for outage in listed}}
        choice = cloud.allowed.sum(axis=1)
        lots = sorted(
            set().union(*lots_of.values()),
            key=lambda lot: (choice[lot.row], -(cloud.unit @ lot.demand), lot),
        )
        number = {lot: index for index, lot in enumerate(lots)}
        rows = [sorted((number[lot], n) for lot, n in lots_of[o.failed].items()) for o in listed]
        self.lot = _padded([[lot for lot, _ in row] for row in rows], 0)
        self.count = _padded([[count for _, count in row] for row in rows], 0)
        self.demand = np.array([lot.demand for lot in lots], float).reshape(-1, len(cloud.unit))
        self.row = np.array([lot.row for lot in lots], dtype=np.int64)
        self.group = np.array([lot.group for lot in lots], dtype=np.int64)
        self.volume = ((self.demand @ cloud.unit)[self.lot] * self.count).sum(axis=1)

    def takers(self, outage: int) -> model.Bools:
        hosts = self.pools[self.pool[outage]].copy()
        hosts[list(self.listed[outage].failed)] = False
        return hosts

    def restart(self, outage: int) -> tuple[model.Ints, ...]:
        """As ``Cloud.restart``, but asked only once."""
        if outage not in self._restarts:
            failed = self.listed[outage].failed
            self._restarts[outage] = self.cloud.restart(failed, self.takers(outage))
        return self._restarts[outage]


def deal(cloud: Cloud, hosts: model.Bools, pools: int) -> model.Bools:
    """Deal hosts into pools, so that each gets a like share of every kind."""
    order = np.lexsort((*cloud.restarts.free.T, *np.packbits(cloud.allowed, axis=0)))[::-1]
    order = order[hosts[order]]
    dealt = np.zeros((pools, cloud.size), dtype=bool)
    dealt[np.arange(len(order)) % pools, order] = True
    return dealt


def set_count(some: int, hosts: int, failures: int) -> int:
    """Count what ``sets_with`` would list."""
    sizes = range(1, min(failures, hosts) + 1)
    return sum(math.comb(hosts, size) - math.comb(hosts - some, size) for size in sizes)


def sets_with(some: Collection[int], hosts: int, failures: int) -> list[Outage]:
    """List the sets of up to ``failures`` hosts that have one of ``some``."""
    others, listed = dict.fromkeys(range(hosts)), []
    for host in some if failures else ():
        del others[host]
        listed.append(Outage((host,)))
        for size in range(1, min(failures, hosts)):
            listed += [Outage((host, *more)) for more in itertools.combinations(others, size)]
    return listed


def _padded(rows: Sequence[Sequence[int]], filler: int) -> model.Ints:
    array = np.full((len(rows), max(map(len, rows), default=0)), filler, dtype=np.int64)
    for index, row in enumerate(rows):
        array[index, : len(row)] = row
    return array
