"""Which VMs can move and which hosts can take them, beyond what ``Inventory.allowed`` says."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.solvers import rows


def must_stay(inventory: Inventory) -> model.Bools:
    """Flag the VMs that cannot be live-migrated.

    Nova sends a member of an affinity group only to a host that runs a member already, so the
    first one can never leave.
    """
    in_affinity_group = members_of(inventory, model.Policy.AFFINITY)
    stays = ~inventory.vms.movable | in_affinity_group | on_governed_host(inventory)
    return stays & (inventory.vms.host != NOWHERE)


def on_governed_host(inventory: Inventory) -> model.Bools:
    return np.isin(inventory.vms.host, np.flatnonzero(inventory.hosts.is_governed))


def members_of(inventory: Inventory, policy: model.Policy) -> model.Bools:
    """Flag the VMs whose server group has a policy."""
    groups = np.flatnonzero([group.policy is policy for group in inventory.groups])
    return np.isin(inventory.vms.group, groups)


def takes_vms(inventory: Inventory, load: model.Ints) -> model.Bools:
    """Flag the enabled hosts that are not over capacity in any resource."""
    return inventory.hosts.enabled & (load <= inventory.hosts.capacity).all(axis=1)


def soft_leaders(inventory: Inventory) -> model.Ints:
    """For each VM, return the first of the soft affinity members on its host, or else itself."""
    leader = np.arange(len(inventory.vms.names))
    members = np.flatnonzero(members_of(inventory, model.Policy.SOFT_AFFINITY))
    first, kind = rows.distinct(np.column_stack((inventory.vms.group, inventory.vms.host))[members])
    leader[members] = members[first[kind]]
    return leader


def with_device_reserves(
    inventory: Inventory, free: model.Ints, demand: model.Ints
) -> tuple[model.Ints, model.Ints]:
    """Add resources that keep the VMs without a scarce class out of that class's reserve.

    For each class, they repeat the other resources as those VMs see them. A VM with the class
    needs no such check: it takes no more than the reserve of the devices that it uses up.
    """
    frees, demands = [free], [demand]
    for column in inventory.devices.columns:
        without = np.arange(demand.shape[1]) != column
        spare = inventory.devices.spare(free, without.astype(np.int64))
        asked = demand * (demand[:, [column]] == 0)
        binds = asked.any(axis=0) & (spare < free).any(axis=0)
        frees.append(spare[:, binds])
        demands.append(asked[:, binds])
    return np.hstack(frees), np.hstack(demands)
