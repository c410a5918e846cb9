"""Choose the standby hosts: switch on what each outage needs, then off what none needs."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.failover.restarts import Restarts
from vbp_scheduler.solvers.budget import Budget

# The hosts with the most room are tried by themselves first. With fewer, that fails more often;
# with more, each outage of a large cloud takes longer.
_SHORTLIST = 64


class OutOfTime(Exception):
    """The budget ended before the proof did."""


class Takers(enum.Enum):
    ALL = enum.auto()
    IN_USE = enum.auto()
    EMPTY = enum.auto()


class Outage(NamedTuple):
    failed: tuple[int, ...]
    more_failures: int = 0  # standby hosts that may fail as well
    pool: tuple[int, int] = (0, 1)  # (i, n): only the i-th of n pools may take the VMs
    takers: Takers = Takers.ALL


class _Cover(NamedTuple):
    lost: model.Ints  # the VMs that found no place
    standby: frozenset[int]  # the empty hosts that took the others


class Standby:
    """``on`` flags the hosts that stay on: those in use, and the standby hosts so far."""

    def __init__(self, restarts: Restarts, budget: Budget, prefer: model.Bools | None) -> None:
        self.restarts, self._budget = restarts, budget
        self.on = restarts.in_use.copy()
        self.at_risk = np.zeros_like(self.on)
        self.may_be_lost = np.zeros(len(restarts.inventory.vms.names), dtype=bool)
        self._prefer = prefer
        self._pinned = np.zeros_like(self.on)
        # VMs that are lost when their host fails alone. The proof goes on for all others.
        self._is_lost = self.may_be_lost.copy()
        self._covers: dict[Outage, _Cover] = {}
        # Dealing hosts out in this order gives each pool a like share of every kind.
        suits = np.packbits(restarts.inventory.allowed[0], axis=0)
        order = np.lexsort((*restarts.free.T, *suits, restarts.in_use, restarts.takes_vms))
        self._turn = np.argsort(order[::-1])

    def cover_alone(self, host: int) -> None:
        outage = Outage((host,))
        lost = self.cover(outage)
        self._is_lost[lost] = self.may_be_lost[lost] = True
        self.at_risk[host] |= len(lost) > 0
        self._covers[outage] = self._covers[outage]._replace(lost=lost[:0])

    def cover_and_blame(self, outage: Outage) -> None:
        """Cover an outage. If VMs are lost, the hosts whose VMs add to the loss are at risk."""
        lost = self.cover(outage)
        self.may_be_lost[lost] = True
        suspects = [h for h in outage.failed if self.restarts.in_use[h] and not self.at_risk[h]]
        for host in suspects if len(lost) else []:
            others = np.setdiff1d(self._vms(outage), self.restarts.vms_on[host])
            places = self._place(others, outage, self.restarts.takes_vms)
            self.at_risk[host] = _lost_count(places) < len(lost)
        if len(lost) and not self.at_risk[list(outage.failed)].any():
            self.at_risk[self.restarts.host_of[lost]] = True
        for further in _with_one_more(outage, self._covers[outage]):
            self.cover_and_blame(further)

    def cover(self, outage: Outage) -> model.Ints:
        """Switch hosts on as needed, and return the VMs that are lost all the same."""
        vms = self._vms(outage)
        places = self._place(vms, outage, self.on)
        for hosts in (self._prefer, self.restarts.takes_vms):
            if hosts is not None and _lost_count(places):
                places = min(places, self._place(vms, outage, self.on | hosts), key=_lost_count)
        self.on[places[places != NOWHERE]] = True
        self._covers[outage] = self._as_cover(vms, places)
        return self._covers[outage].lost

    def fits_as_it_is(self, outages: list[Outage]) -> bool:
        """Say whether each of some outages loses no VM, with no further host on."""
        covers = {}
        for outage in outages:
            vms = self._vms(outage)
            covers[outage] = self._as_cover(vms, self._place(vms, outage, self.on, search=False))
            if len(covers[outage].lost):
                return False
        self._covers.update(covers)
        return True

    def pin(self, hosts: model.Bools) -> None:
        """Keep hosts on, whether or not an outage is known to need them."""
        self._pinned |= hosts
        self.on |= hosts

    def switch_off_spares(self) -> None:
        """A host that was switched on for one outage may be outdone by those for later ones."""
        hosts = self.restarts.roomiest_first[::-1]
        hosts = hosts[(self.on & ~self.restarts.in_use & ~self._pinned)[hosts]]
        if self._prefer is not None:
            hosts = hosts[np.argsort(self._prefer[hosts], kind="stable")]
        try:
            for host in hosts.tolist():
                self._switch_off_if_spare(host)
        except OutOfTime:
            pass  # the proof is whole, with a host or two more than it needs

    def _switch_off_if_spare(self, host: int) -> None:
        others = self.on.copy()
        others[host] = False
        waiting = [outage for outage, cover in self._covers.items() if host in cover.standby]
        waiting.reverse()
        covers = {}
        while waiting:
            outage = waiting.pop()
            vms = self._vms(outage)
            cover = covers[outage] = self._as_cover(vms, self._place(vms, outage, others))
            if len(cover.lost) > (len(self._covers[outage].lost) if outage in self._covers else 0):
                return
            waiting += _with_one_more(outage, cover)
        self.on = others
        self._covers.update(covers)

    def _vms(self, outage: Outage) -> model.Ints:
        vms = np.concatenate([self.restarts.vms_on[host] for host in outage.failed])
        return vms[~self._is_lost[vms]]

    def _as_cover(self, vms: model.Ints, places: model.Ints) -> _Cover:
        taken = places[places != NOWHERE]
        standby = frozenset(taken[~self.restarts.in_use[taken]].tolist())
        return _Cover(vms[places == NOWHERE], standby)

    def _place(
        self, vms: model.Ints, outage: Outage, hosts: model.Bools, search: bool = True
    ) -> model.Ints:
        if self._budget.expired:
            raise OutOfTime
        restarts, (pool, pools) = self.restarts, outage.pool
        usable = hosts & restarts.takes_vms
        if pools > 1:
            usable &= self._turn % pools == pool
        if outage.takers is not Takers.ALL:
            usable &= restarts.in_use == (outage.takers is Takers.IN_USE)
        usable[list(outage.failed)] = False
        order = restarts.roomiest_first[usable[restarts.roomiest_first]]
        if len(outage.failed) == 1 and not outage.more_failures and len(order) and len(vms):
            roomiest = int(order[0])
            if self.on[roomiest] and restarts.takes_all(roomiest, vms):
                return np.full(len(vms), roomiest)
        if len(order) > 2 * _SHORTLIST and self.on[order].all():
            places = restarts.place(vms, outage.failed, order[:_SHORTLIST], self.on)
            if not _lost_count(places):
                return places
        return restarts.place(vms, outage.failed, order, self.on, self._budget if search else None)


def _lost_count(places: model.Ints) -> int:
    return int((places == NOWHERE).sum())


def _with_one_more(outage: Outage, cover: _Cover) -> list[Outage]:
    """The failure of a standby host matters only if it was to take one of the VMs."""
    if not outage.more_failures:
        return []
    fewer = outage.more_failures - 1
    return [Outage((*outage.failed, host), fewer) for host in sorted(cover.standby)]
