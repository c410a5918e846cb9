"""Failover room: which empty hosts must stay on, so that failed hosts' VMs can be restarted.

Start with ``prove`` below. It goes through the ways in which hosts can fail, and for each one
``restarts`` finds every VM a place. ``standby`` keeps on the empty hosts that this takes, and
``pools`` stands in where there are too many ways to try them all.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.failover import pools
from vbp_scheduler.failover.restarts import Restarts
from vbp_scheduler.failover.standby import Outage, OutOfTime, Standby
from vbp_scheduler.solvers.budget import Budget

# Sets of failed hosts that are tried one by one, at about a millisecond each. Beyond that the
# pools' proof takes over, which is quick but may keep a host more on standby.
_MOST_OUTAGES = 6000


@dataclasses.dataclass(frozen=True, eq=False)
class Failover:
    """Hosts are the inventory's indexes.

    Each one without VMs is standby or removable, unless it is parked or another service governs it.
    """

    failures: int
    standby: model.Ints
    removable: model.Ints
    at_risk: model.Ints  # no place was found for some of their VMs, even with every host on
    lost: model.Ints  # those VMs
    complete: bool = True  # False: time ran out, so every host that could take a VM is standby

    @property
    def holds(self) -> bool:
        return self.complete and not len(self.at_risk)


def prove(
    inventory: Inventory,
    failures: int = 1,
    budget: Budget | None = None,
    host_of: model.Ints | None = None,
    prefer: model.Bools | None = None,
) -> Failover:
    """Keep few empty hosts on, such that the VMs of any ``failures`` hosts can be restarted.

    Standby hosts can be among those that fail. ``host_of`` replaces the VMs' present hosts.
    ``prefer`` flags the empty hosts to take first, such as those that are on now.
    """
    restarts = Restarts(inventory, inventory.vms.host if host_of is None else host_of)
    standby = Standby(restarts, budget or Budget(math.inf), prefer)
    is_empty, complete = ~restarts.in_use, True
    try:
        _cover(standby, min(failures, len(is_empty)))
    except OutOfTime:
        standby.on |= restarts.takes_vms
        complete = False
    return Failover(
        failures,
        standby=np.flatnonzero(is_empty & standby.on),
        removable=np.flatnonzero(
            is_empty & ~standby.on & ~inventory.hosts.is_parked & ~inventory.hosts.is_governed
        ),
        at_risk=np.flatnonzero(standby.at_risk),
        lost=np.flatnonzero(standby.may_be_lost),
        complete=complete,
    )


def _cover(standby: Standby, failures: int) -> None:
    if not failures:
        return
    hosts = standby.restarts.hardest_first()
    for host in hosts:
        standby.cover_alone(host)
    if failures > 1:
        doubtful = hosts
        for proves in (pools.fits_in_gaps, pools.fits_on_standby):
            if _outage_count(len(doubtful), len(hosts), failures) > _MOST_OUTAGES:
                doubtful = [host for host in doubtful if not proves(standby, host, failures)]
        if _outage_count(len(doubtful), len(hosts), failures) > _MOST_OUTAGES:
            for host in doubtful:
                pools.give_up(standby, host, failures)
        else:
            _cover_each_set(standby, doubtful, hosts, failures)
    standby.switch_off_spares()


def _outage_count(doubtful: int, hosts: int, failures: int) -> int:
    """Count the sets of up to ``failures`` hosts that have a doubtful one."""
    sizes = range(1, failures + 1)
    return sum(math.comb(hosts, size) - math.comb(hosts - doubtful, size) for size in sizes)


def _cover_each_set(standby: Standby, doubtful: list[int], hosts: list[int], failures: int) -> None:
    others = list(hosts)
    for host in doubtful:
        others.remove(host)
        for count in reversed(range(min(failures, len(others) + 1))):
            for more in itertools.combinations(others, count):
                standby.cover_and_blame(Outage((host, *more), more_failures=failures - 1 - count))
