"""Find the server groups that run against their hard policy, as after a forced migration."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import quote


def find(inventory: Inventory, host_of: model.Ints) -> dict[int, list[int]]:
    """Return each broken group's hosts at fault.

    Those have too many members of an anti-affinity group, or only some of an affinity group.
    """
    vms = np.flatnonzero((inventory.vms.group != model.NO_GROUP) & (host_of != NOWHERE))
    host_count = len(inventory.hosts.names)
    pairs, members = np.unique(
        inventory.vms.group[vms] * host_count + host_of[vms], return_counts=True
    )
    groups, hosts = np.divmod(pairs, host_count)
    policies = np.array([group.policy.value for group in inventory.groups], dtype=str)[groups]
    most = np.array([group.max_per_host for group in inventory.groups], dtype=np.int64)[groups]
    is_crowded = (policies == model.Policy.ANTI_AFFINITY.value) & (members > most)
    is_split = (policies == model.Policy.AFFINITY.value) & (np.bincount(groups)[groups] > 1)
    broken: dict[int, list[int]] = {}
    for at in np.flatnonzero(is_crowded | is_split).tolist():
        broken.setdefault(groups.item(at), []).append(hosts.item(at))
    return broken


def describe(inventory: Inventory, index: int, hosts: list[int]) -> str:
    """Say what is wrong with a group, such as "'dns' (anti-affinity, on host 'a')"."""
    group, first = inventory.groups[index], quote(inventory.hosts.names[hosts[0]])
    where = f"host {first}" if len(hosts) == 1 else f"{len(hosts):,} hosts"
    return f"{quote(group.name)} ({group.policy.value}, on {where})"
