"""Failover room: whether the VMs of failed hosts can restart, and which hosts must stand by.

Start with ``prove`` below. Its parts are:

- ``scenarios``: the failure domains, and the sets of them that may fail at once;
- ``partitions``: fewer scenarios that prove as much, for when there are too many sets;
- ``standby``: gives each scenario a restart plan, and chooses the standby hosts;
- ``standby_order``: which hosts to choose for that where whole racks fail;
- ``table`` and ``evacuation``: how it finds plans, for many scenarios at once and for one.

To *cover* a scenario is to find a new host for each of its VMs. A VM without one is *lost*.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.failover import partitions, scenarios
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import MOST_SETS, Domains
from vbp_scheduler.failover.standby import ProofTimedOut, Standby
from vbp_scheduler.solvers.budget import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class Failover:
    """The result of a proof. Hosts and VMs are the inventory's indexes.

    An empty host is standby or removable, unless it is parked or another service governs it.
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
    domains: Domains | None = None,
    most_sets: int = MOST_SETS,
    *,
    quick: bool = False,
    earlier: model.Bools | None = None,
) -> Failover:
    """Choose few standby hosts, such that the VMs of any ``failures`` domains can be restarted.

    Return them, with the removable hosts and those at risk. Standby hosts may fail too.

    :param host_of: replaces the VMs' present hosts.
    :param prefer: flags the empty hosts to take first, such as those that are on now.
    :param domains: the hosts that fail together. Default: as ``Hosts.failure_domains`` says.
    :param most_sets: how many sets of several failed domains may be tried one by one.
    :param quick: in a large cloud, take another standby host rather than ask the solver.
    :param earlier: the standby hosts of an earlier proof. While little has changed they still
        serve, so the search for them is saved. Those that are no longer needed are dropped.
    """
    evacuation = Evacuation.of(inventory, host_of, domains)
    standby = Standby(evacuation, budget or Budget(math.inf), prefer, quick)
    if earlier is not None:
        standby.on |= earlier & evacuation.takes_vms
    return _finish(standby, failures, most_sets)


def judge(evacuation: Evacuation, failures: int, most_sets: int = MOST_SETS) -> Failover:
    """Find the hosts at risk in a compiled cloud, with every usable host on.

    This is faster than ``prove``. With racks, it may call a host at risk that ``prove`` does not.
    """
    standby = Standby(evacuation, Budget(math.inf), quick=True, solves_racks=False)
    standby.pin(evacuation.takes_vms)
    return _finish(standby, failures, most_sets)


def _finish(standby: Standby, failures: int, most_sets: int) -> Failover:
    evacuation = standby.evacuation
    hosts, is_empty, complete = evacuation.hosts, ~evacuation.in_use, True
    try:
        _cover(standby, min(failures, len(evacuation.domains)), most_sets)
        standby.switch_off_spares()
    except ProofTimedOut:
        standby.on |= evacuation.takes_vms
        complete = False
    return Failover(
        failures,
        standby=np.flatnonzero(is_empty & standby.on),
        removable=np.flatnonzero(is_empty & ~standby.on & ~hosts.is_parked & ~hosts.is_governed),
        at_risk=np.flatnonzero(standby.at_risk),
        lost=np.flatnonzero(standby.may_be_lost),
        complete=complete,
    )


def _cover(standby: Standby, failures: int, most_sets: int) -> None:
    if not failures:
        return
    in_use = doubtful = np.flatnonzero(standby.evacuation.domains_in_use).tolist()
    standby.cover_single_failures(in_use)
    if failures > 1:
        most_sets = standby.evacuation.domains.most_sets(most_sets)
        most_doubtful = scenarios.most_listed(len(in_use), failures, most_sets)
        if len(in_use) > most_doubtful:
            doubtful = partitions.cover(standby, in_use, failures, most_doubtful)
        standby.cover_sets(scenarios.sets_with(doubtful, in_use, failures))
