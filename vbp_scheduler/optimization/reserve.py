"""A review: the empty hosts that must be on whatever the load does."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.consolidation import failover
from vbp_scheduler.optimization.settings import Settings
from vbp_scheduler.solvers import packing
from vbp_scheduler.solvers.budget import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class Reserve:
    standby: model.Bools
    proof: failover.Failover  # with the standby hosts on, and the VMs as in ``host_of``
    host_of: model.Ints  # each VM's host, once the displaced ones have been given another
    for_failover: model.Bools  # the standby hosts that the proof relies on


def review(
    found: inventory.Inventory,
    on: model.Bools,
    parked: model.Bools,
    now: float,
    settings: Settings,
    budget: Budget | None = None,
    displaced: model.Bools | None = None,
) -> Reserve:
    """Choose standby hosts for failover and for anti-affinity, parked ones only where need be.

    ``displaced`` flags the VMs whose host is down, or disabled by others. They get room first.
    """
    found = with_hosts_on(found, on | parked)
    was_empty = found.vm_counts(found.vms.host) == 0
    if displaced is not None and displaced.any():
        found = with_vms_on(found, _with_new_hosts(found, np.flatnonzero(displaced), on))
    proof = failover.prove(found, settings.failures, budget, prefer=on)
    for_failover = was_empty & (found.vm_counts(found.vms.host) > 0)
    for_failover[proof.standby] = True
    standby = for_failover.copy()
    _add_room_to_spread(standby, found, on, now, settings)
    return Reserve(standby, proof, found.vms.host, for_failover)


def with_vms_on(found: inventory.Inventory, host_of: model.Ints) -> inventory.Inventory:
    return dataclasses.replace(found, vms=dataclasses.replace(found.vms, host=host_of))


def with_hosts_on(found: inventory.Inventory, on: model.Bools) -> inventory.Inventory:
    usable = on & ~found.hosts.is_governed
    return dataclasses.replace(found, hosts=dataclasses.replace(found.hosts, enabled=usable))


def _with_new_hosts(found: inventory.Inventory, vms: model.Ints, on: model.Bools) -> model.Ints:
    """Return every VM's host after an evacuation of ``vms``. One that fits nowhere stays."""
    problem = found.problem(vms, found.vms.host)
    packed, host_of = packing.Packing(problem), found.vms.host.copy()
    for vm in np.argsort(-packing.shares(problem, problem.demand).sum(axis=1)).tolist():
        if len(hosts := np.flatnonzero(packed.takers(vm))):
            # A host in use, else one that is on, else a parked one.
            host = int(hosts[np.argmax(2 * packed.used[hosts] + on[hosts])])
            packed.place(vm, host)
            host_of[vms[vm]] = host
    return host_of


def _add_room_to_spread(
    standby: model.Bools,
    found: inventory.Inventory,
    on: model.Bools,
    now: float,
    settings: Settings,
) -> None:
    """Five servers in anti-affinity need five hosts, however small they are.

    Keep enough for each group that has booted lately to do so again, as a new group.
    """
    vms = found.vms
    apart = np.flatnonzero([group.policy is model.Policy.ANTI_AFFINITY for group in found.groups])
    recent = np.flatnonzero(
        np.isin(vms.group, apart) & (vms.created_s > now - settings.history_time)
    )
    if not len(recent):
        return
    free, is_empty = found.hosts.capacity - found.load(vms.host), found.vm_counts(vms.host) == 0
    allowed, allowed_row = found.allowed
    for group in np.unique(vms.group[recent]).tolist():
        members = recent[vms.group[recent] == group]
        times = np.sort(vms.created_s[members])
        together = np.searchsorted(times, times + settings.reaction_time) - np.arange(len(times))
        room = packing.copies_that_fit(np.maximum(free, 0), vms.demand[members].max(axis=0))
        room = np.minimum(room, found.groups[group].max_per_host) * allowed[allowed_row[members[0]]]
        lacking = together.max() - room[~is_empty | standby].sum()
        idle = np.flatnonzero(is_empty & ~standby & (room > 0))
        idle = idle[np.argsort(~on[idle], kind="stable")]
        standby[idle[np.cumsum(room[idle]) - room[idle] < lacking]] = True
