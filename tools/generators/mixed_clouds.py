"""Clouds with what real ones have: unequal hosts, zones, server groups, disks and many flavors."""

from __future__ import annotations

import dataclasses
import itertools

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
from vbp_scheduler.optimization.settings import DAY_S
from vbp_scheduler.simulation import replay

_VMS_PER_HOST = 30
_HOST_MODELS = [[160, 384 * 1024, 5000], [256, 512 * 1024, 9000], [320, 1024 * 1024, 12000]]
_ZONES = ["a", "b", "c"]


def week_of_boots(hosts: int, seed: int) -> Inventory:
    """Return empty hosts, and a week's boots of 60 flavors that would fill about half of them."""
    rng, count = np.random.default_rng(seed), hosts * _VMS_PER_HOST
    sizes = itertools.product((1, 2, 4, 8, 16), (1, 2, 4, 8), (20, 60, 240))
    flavors = np.array([[cpus, cpus * gb * 1024, disk] for cpus, gb, disk in sizes])
    weights = rng.lognormal(0, 0.5, len(flavors)) / np.sqrt(flavors[:, 0] * flavors[:, 1])
    members = np.repeat(np.arange(hosts), rng.integers(2, 7, hosts))
    group = rng.permutation(np.append(members, np.full(count - len(members), model.NO_GROUP)))
    policies = [model.Policy.ANTI_AFFINITY] * 4 + [model.Policy.SOFT_ANTI_AFFINITY]
    lifetimes = np.ceil(rng.exponential(2 * DAY_S, count))
    vms = Vms.of(
        default_names("vm", count),
        flavors[rng.choice(len(flavors), count, p=weights / weights.sum())],
        zones=rng.choice(["", "", *_ZONES], count).tolist(),
        group=group,
        start_s=np.sort(rng.integers(7 * DAY_S, size=count)).astype(float),
        lifetime_s=np.where(rng.random(count) < 0.6, lifetimes, np.inf),
    )
    return Inventory(
        [Resource(name) for name in ("VCPU", "MEMORY_MB", "DISK_GB")],
        Hosts(
            default_names("host", hosts),
            rng.choice(_HOST_MODELS, hosts),
            [_ZONES[host % len(_ZONES)] for host in range(hosts)],
            np.ones(hosts, dtype=bool),
        ),
        vms,
        [ServerGroup(f"group-{index}", policies[index % len(policies)]) for index in range(hosts)],
    )


def running(hosts: int, seed: int, stuck_share: float = 0.0) -> Inventory:
    """Return the same VMs, all running as Nova's defaults spread them.

    On ``stuck_share`` of the hosts, half of the VMs cannot move.
    """
    cloud = week_of_boots(hosts, seed)
    count, vms = len(cloud.vms.names), cloud.vms
    timeless = Vms.of(vms.names, vms.demand, zones=vms.zones, group=vms.group)
    host_of = replay.run(dataclasses.replace(cloud, vms=timeless), "nova-spread").host_of
    rng = np.random.default_rng([seed, 1])
    movable = (rng.random(hosts) >= stuck_share)[host_of] | (rng.random(count) < 0.5)
    return dataclasses.replace(
        cloud, vms=dataclasses.replace(timeless, host=host_of, movable=movable)
    )
