"""Which VMs can move and which hosts can take them, beyond what ``Inventory.allowed`` says."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import inventory, model


def must_stay(found: inventory.Inventory) -> model.Bools:
    """Flag the VMs that cannot be live-migrated.

    Nova sends a member of an affinity group only to a host that runs a member already, so the
    first one can never leave.
    """
    in_affinity_group = members_of(found, model.Policy.AFFINITY)
    return (~found.vms.movable | in_affinity_group) & (found.vms.host != inventory.NOWHERE)


def members_of(found: inventory.Inventory, policy: model.Policy) -> model.Bools:
    """Flag the VMs whose server group has a policy."""
    groups = np.flatnonzero([group.policy is policy for group in found.groups])
    return np.isin(found.vms.group, groups)


def takes_vms(found: inventory.Inventory, load: model.Ints) -> model.Bools:
    """Flag the enabled hosts that are not over capacity in any resource."""
    return found.hosts.enabled & (load <= found.hosts.capacity).all(axis=1)
