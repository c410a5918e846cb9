"""Clouds to consolidate. In most, VMs are packed by best-fit, and some are deleted at random."""

from __future__ import annotations

import dataclasses
import itertools
import pathlib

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
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.formats import tables
from vbp_scheduler.simulation import replay
from vbp_scheduler.solvers import packing

DELETED = 0.4
HOST = (96, 256 * 1024)
RESOURCES = [Resource(name) for name in ("VCPU", "MEMORY_MB", "DISK_GB", "CUSTOM_NET", "CUSTOM_IO")]


def huawei(
    data: pathlib.Path, sequence: str, count: int, seed: int, real_fleet: bool = False
) -> Inventory:
    """Take the first ``count`` requests, starting over where the sequence is shorter."""
    folder = data / "huawei"
    inventory = tables.read(folder / "hosts.csv", folder / f"requests-{sequence}.csv")
    taken = np.arange(count) % len(inventory.vms.names)
    capacity = inventory.hosts.capacity if real_fleet else np.tile(HOST, (count // 5, 1))
    cloud = _cloud(capacity, inventory.vms.demand[taken], group=inventory.vms.group[taken])
    return _with_holes(dataclasses.replace(cloud, groups=inventory.groups), seed)


def as_placed(data: pathlib.Path, sequence: str, policy: str, times: int = 1) -> Inventory:
    """A whole sequence on the Huawei fleet, both repeated ``times``, as a policy places it."""
    folder = data / "huawei"
    inventory = tables.read(folder / "hosts.csv", folder / f"requests-{sequence}.csv")
    capacity, demand = (
        np.tile(a, (times, 1)) for a in (inventory.hosts.capacity, inventory.vms.demand)
    )
    return placed(capacity, demand, policy)


def many_small_vms(count: int, seed: int) -> Inventory:
    """45 flavors with disk, mostly small, on three host models, as Nova's defaults spread them."""
    rng = np.random.default_rng(seed)
    sizes = itertools.product((1, 2, 4, 8, 16), (2, 4, 8), (20, 80, 160))
    flavors = np.array([[cpus, cpus * gb * 1024, disk] for cpus, gb, disk in sizes])
    weights = 1 / flavors[:, 0]
    demand = flavors[rng.choice(len(flavors), count, p=weights / weights.sum())]
    models = np.array([[128, 384 * 1024, 3500], [192, 768 * 1024, 3500], [96, 512 * 1024, 7000]])
    return placed(models[rng.integers(3, size=count * 3 // 70)], demand, "nova-spread")


def placed(capacity: model.Ints, demand: model.Ints, policy: str) -> Inventory:
    run = replay.run(_cloud(capacity, demand), policy)
    return _cloud(capacity, demand[run.placed], host=run.host_of[run.placed])


def distinct_sizes(dimensions: int, count: int, seed: int) -> Inventory:
    """No two VMs are alike: each size is drawn from 1 to 30% of a host."""
    demand = np.random.default_rng(seed).integers(10, 301, (count, dimensions))
    return _with_holes(_cloud(np.full((count // 3, dimensions), 1000), demand), seed)


def with_every_rule(count: int, seed: int) -> Inventory:
    """Three host models and zones, disk, groups, 1% unmovable VMs and 3% disabled hosts."""
    rng = np.random.default_rng(seed)
    models = np.array([[48, 192 * 1024, 1500], [96, 256 * 1024, 3000], [128, 512 * 1024, 3000]])
    flavors = np.array(
        [
            [cpus, cpus * gb * 1024, 20 * cpus + 20]
            for cpus in (1, 2, 4, 8, 16, 32)
            for gb in (2, 4, 8)
        ]
    )
    hosts = count // 3
    cloud = _cloud(
        models[rng.integers(3, size=hosts)],
        flavors[rng.integers(len(flavors), size=count)],
        zones=rng.choice(["", "a", "b", "c"], count).tolist(),
        movable=rng.random(count) >= 0.01,
        group=np.where(rng.random(count) < 0.3, rng.integers(count // 50, size=count), -1),
    )
    rules = [
        ServerGroup(f"group-{index}", model.Policy.ANTI_AFFINITY, 1 + index % 2)
        for index in range(count // 50)
    ]
    fleet = dataclasses.replace(cloud.hosts, zones=rng.choice(["a", "b", "c"], hosts).tolist())
    cloud = _with_holes(dataclasses.replace(cloud, hosts=fleet, groups=rules), seed)
    fleet = dataclasses.replace(fleet, enabled=rng.random(hosts) >= 0.03)
    return dataclasses.replace(cloud, hosts=fleet)


def _cloud(capacity: model.Ints, demand: model.Ints, **vm_fields: object) -> Inventory:
    return Inventory(
        RESOURCES[: demand.shape[1]],
        Hosts.of(default_names("host", len(capacity)), capacity),
        Vms.of(default_names("vm", len(demand)), demand, **vm_fields),
    )


def _with_holes(cloud: Inventory, seed: int) -> Inventory:
    vms, count = cloud.vms, len(cloud.vms.names)
    host_of = _best_fit(Cloud(cloud).problem(np.arange(count)))
    left = np.sort(np.random.default_rng(seed).permutation(count)[round(DELETED * count) :])
    left = left[host_of[left] != model.UNPLACED]
    survivors = Vms.of(
        [vms.names[vm] for vm in left],
        vms.demand[left],
        zones=[vms.zones[vm] for vm in left],
        host=host_of[left],
        movable=vms.movable[left],
        group=vms.group[left],
    )
    return dataclasses.replace(cloud, vms=survivors)


def _best_fit(problem: model.Problem) -> model.Ints:
    """Each VM in turn takes the tightest used host, else the largest empty one."""
    state = packing.Packing(problem)
    for vm in range(problem.vm_count):
        hosts = np.flatnonzero(state.room(vm))
        space = packing.shares(problem, state.free[hosts]).sum(axis=1)
        if len(hosts):
            used = state.used[hosts]
            state.place(vm, hosts[np.lexsort((np.where(used, space, -space), ~used))[0]])
    return state.host_of
