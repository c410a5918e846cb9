"""Clouds for ``vbp capacity``, before and after what it has counted is booted."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import (
    Hosts,
    Inventory,
    Resource,
    ServerGroup,
    Vms,
    default_names,
)

RESOURCES = [Resource(name) for name in ("VCPU", "MEMORY_MB", "DISK_GB")]
MODELS = np.array([[96, 256 * 1024, 3000], [128, 512 * 1024, 3000], [256, 768 * 1024, 6000]])
SIZES = np.array(
    [
        [vcpus, vcpus * gb * 1024, 20 + 10 * vcpus]
        for vcpus in (1, 2, 4, 6, 8, 12, 16, 24, 32, 64)
        for gb in (1, 2, 3, 4, 8)
    ]
)
FLAVORS = Vms.of([f"c{vcpus}.m{ram // 1024}" for vcpus, ram, _ in SIZES], SIZES)
_IN_GROUPS, _GROUP_SIZE = 0.2, 4


def running(hosts: int, load: float, has_rules: bool, seed: int) -> Inventory:
    """Fill each host up to about ``load`` with VMs of all flavors, small ones more often.

    The rules are three zones that VMs keep to, and anti-affinity for a fifth of the VMs.
    """
    rng = np.random.default_rng(seed)
    capacity = MODELS[rng.integers(len(MODELS), size=hosts)]
    odds = 1 / SIZES[:, 0]
    demand, host_of = [], []
    for host, most in enumerate(capacity * np.minimum(rng.normal(load, 0.1, (hosts, 1)), 1)):
        drawn = SIZES[rng.choice(len(SIZES), 200, p=odds / odds.sum())]
        demand.append(drawn[(np.cumsum(drawn, axis=0) <= most).all(axis=1)])
        host_of += [host] * len(demand[-1])
    count = len(host_of)
    zones = [f"zone-{host % 3}" if has_rules else "" for host in range(hosts)]
    groups = int(has_rules * _IN_GROUPS * count / _GROUP_SIZE)
    group_of = np.full(count, model.NO_GROUP)
    members = np.sort(rng.permutation(count)[: groups * _GROUP_SIZE])
    group_of[members] = np.tile(np.arange(groups), _GROUP_SIZE)  # each far from the next
    return Inventory(
        RESOURCES,
        Hosts(default_names("host", hosts), capacity, zones, np.ones(hosts, bool)),
        Vms.of(
            default_names("vm", count),
            np.concatenate(demand),
            host=np.array(host_of),
            zones=[zones[host] for host in host_of],
            group=group_of,
        ),
        [ServerGroup(f"group-{k}", model.Policy.ANTI_AFFINITY) for k in range(groups)],
    )


def booted(inventory: Inventory, flavors: Vms, flavor: int, placed: model.Ints) -> Inventory:
    """Return the cloud with ``placed`` more VMs of a flavor on each host."""
    count = int(placed.sum())
    added = Vms.of(
        default_names(flavors.names[flavor], count),
        np.tile(flavors.demand[flavor], (count, 1)),
        zones=[flavors.zones[flavor]] * count,
        required_traits=[flavors.required_traits[flavor]] * count,
        host=np.repeat(np.arange(len(placed)), placed),
    )
    return dataclasses.replace(inventory, vms=inventory.vms.followed_by(added))
