"""Running clouds whose hosts stand in racks."""

from __future__ import annotations

import dataclasses
import pathlib

import numpy as np
import numpy.typing as npt

from tools.generators.consolidation_clouds import HOST, RESOURCES
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Vms, default_names
from vbp_scheduler.formats import tables
from vbp_scheduler.simulation import replay

_LARGEST_VM = (32, 64 * 1024)


def in_racks(inventory: Inventory, racks: npt.ArrayLike) -> Inventory:
    """Give each host the rack of its number in ``racks``."""
    names = [f"rack-{rack}" for rack in np.asarray(racks).tolist()]
    hosts = dataclasses.replace(inventory.hosts, failure_domains=names, failure_domain_name="rack")
    return dataclasses.replace(inventory, hosts=hosts)


def half_full(
    data: pathlib.Path,
    sequence: str = "c1",
    capacity: npt.ArrayLike = (HOST,) * 300,
    policy: str = "nova-spread",
    small_vms: bool = False,
) -> Inventory:
    """Boot Huawei's VMs, starting over as often as need be, until they take half of a resource.

    With ``small_vms``, only those of up to 32 vCPUs and 64 GB are taken.
    """
    folder, capacity = data / "huawei", np.array(capacity)
    demand = tables.read(folder / "hosts.csv", folder / f"requests-{sequence}.csv").vms.demand
    if small_vms:
        demand = demand[(demand <= _LARGEST_VM).all(axis=1)]
    half = capacity.sum(axis=0) // 2
    demand = np.tile(demand, (int((half // demand.sum(axis=0)).min()) + 1, 1))
    demand = demand[(np.cumsum(demand, axis=0) <= half).all(axis=1)]
    hosts = Hosts.of(default_names("host", len(capacity)), capacity)
    empty = Inventory(RESOURCES[:2], hosts, Vms.of(default_names("vm", len(demand)), demand))
    run = replay.run(empty, policy)
    vms = dataclasses.replace(empty.vms, host=run.host_of).take(np.flatnonzero(run.placed))
    return dataclasses.replace(empty, vms=vms)


def with_projects(inventory: Inventory, seed: int) -> Inventory:
    """Give the VMs to projects of 8 on average. A project's VMs mostly have one flavor."""
    rng, count = np.random.default_rng(seed), len(inventory.vms.names)
    by_flavor = np.lexsort((rng.random(count), *inventory.vms.demand.T))
    project_of = np.empty(count, dtype=np.int64)
    project_of[by_flavor] = np.cumsum(rng.random(count) < 1 / 8)
    projects = [f"project-{number}" for number in project_of.tolist()]
    return dataclasses.replace(inventory, vms=dataclasses.replace(inventory.vms, projects=projects))
