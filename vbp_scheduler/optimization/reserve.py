"""Choose the standby hosts: empty hosts that must stay on, whatever the load does."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers import packing, rows
from vbp_scheduler.solvers.budget import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class Reserve:
    standby: model.Bools
    proof: failover.Failover  # with the standby hosts on, and the VMs as in ``host_of``
    host_of: model.Ints  # each VM's host, once the displaced ones have been given another
    for_failover: model.Bools  # the standby hosts that the proof relies on


def review(
    inventory: Inventory,
    on: model.Bools,
    parked: model.Bools,
    now: float,
    settings: OptimizeSettings,
    budget: Budget | None = None,
    displaced: model.Bools | None = None,
    earlier: model.Bools | None = None,
) -> Reserve:
    """Choose standby hosts for failover and for anti-affinity, parked ones only where need be.

    ``displaced`` flags the VMs whose host is down, or disabled by others. They get room first.
    ``earlier`` flags the standby hosts of the last review, with which the proof starts.
    """
    inventory = with_hosts_on(inventory, on | parked)
    was_empty = inventory.vm_counts(inventory.vms.host) == 0
    if displaced is not None and displaced.any():
        inventory = with_vms_on(
            inventory, _with_new_hosts(inventory, np.flatnonzero(displaced), on)
        )
    still_on = None if earlier is None else earlier & on
    proof = failover.prove(
        inventory, settings.failures, budget, prefer=on, quick=True, earlier=still_on
    )
    for_failover = was_empty & (inventory.vm_counts(inventory.vms.host) > 0)
    for_failover[proof.standby] = True
    standby = for_failover.copy()
    _add_room_to_spread(standby, inventory, on, now, settings)
    return Reserve(standby, proof, inventory.vms.host, for_failover)


def with_vms_on(inventory: Inventory, host_of: model.Ints) -> Inventory:
    return dataclasses.replace(inventory, vms=dataclasses.replace(inventory.vms, host=host_of))


def with_hosts_on(inventory: Inventory, on: model.Bools) -> Inventory:
    usable = on & ~inventory.hosts.is_governed
    return dataclasses.replace(
        inventory, hosts=dataclasses.replace(inventory.hosts, enabled=usable)
    )


def _with_new_hosts(inventory: Inventory, vms: model.Ints, on: model.Bools) -> model.Ints:
    """Return every VM's host after an evacuation of ``vms``. One that fits nowhere stays."""
    cloud, demand = Cloud(inventory).without_vms(vms), inventory.vms.demand
    size = (demand[vms] / cloud.free.max(axis=0, initial=1)).sum(axis=1)
    for vm in vms[np.argsort(-size)].tolist():
        if len(hosts := cloud.candidates(vm)):
            # A host in use, else one that is on, else a parked one.
            cloud.place(vm, int(hosts[np.argmax(2 * cloud.in_use[hosts] + on[hosts])]))
    return np.where(cloud.host_of == NOWHERE, inventory.vms.host, cloud.host_of)


def _add_room_to_spread(
    standby: model.Bools,
    inventory: Inventory,
    on: model.Bools,
    now: float,
    settings: OptimizeSettings,
) -> None:
    """Add standby hosts, so that each recent anti-affinity group could boot again as a new group.

    Five members need five hosts, however small they are, so free room alone is not enough.
    """
    vms = inventory.vms
    is_recent = vms.created_s > now - settings.history_time
    recent = np.flatnonzero(inventory.has_policy(model.Policy.ANTI_AFFINITY) & is_recent)
    if not len(recent):
        return
    cloud = Cloud(inventory)
    free, is_empty, (allowed, allowed_row) = cloud.free, ~cloud.in_use, cloud.allowed
    takes_any = packing.copies_that_fit(np.maximum(free, 0), vms.demand[recent].max(axis=0)) > 0
    surely_fit = (allowed & takes_any & (~is_empty | standby)).sum(axis=1)
    recent = recent[np.argsort(vms.group[recent], kind="stable")]
    for first, end in rows.runs(vms.group[recent, None]):
        members, group = recent[first:end], vms.group[recent[first]]
        if len(members) <= surely_fit[allowed_row[members[0]]]:
            continue
        times = np.sort(vms.created_s[members])
        together = np.searchsorted(times, times + settings.reaction_time) - np.arange(len(times))
        room = packing.copies_that_fit(np.maximum(free, 0), vms.demand[members].max(axis=0))
        room = (
            np.minimum(room, inventory.groups[group].max_per_host)
            * allowed[allowed_row[members[0]]]
        )
        lacking = together.max() - room[~is_empty | standby].sum()
        idle = np.flatnonzero(is_empty & ~standby & (room > 0))
        idle = idle[np.argsort(~on[idle], kind="stable")]
        standby[idle[np.cumsum(room[idle]) - room[idle] < lacking]] = True
