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
    proof: failover.Failover  # with the standby hosts on


def review(
    found: inventory.Inventory,
    on: model.Bools,
    parked: model.Bools,
    now: float,
    settings: Settings,
    budget: Budget | None = None,
) -> Reserve:
    """Choose standby hosts for failover and for anti-affinity, parked ones only where need be."""
    found = with_hosts_on(found, on | parked)
    proof = failover.prove(found, settings.failures, budget, prefer=on)
    standby = np.zeros_like(on)
    standby[proof.standby] = True
    _add_room_to_spread(standby, found, on, now, settings)
    return Reserve(standby, proof)


def with_hosts_on(found: inventory.Inventory, on: model.Bools) -> inventory.Inventory:
    usable = on & ~found.hosts.is_governed
    return dataclasses.replace(found, hosts=dataclasses.replace(found.hosts, enabled=usable))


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
