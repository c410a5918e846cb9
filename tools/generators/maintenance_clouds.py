"""Equal hosts that run Huawei's VMs, for plans of rolling maintenance."""

from __future__ import annotations

import dataclasses
import pathlib

import numpy as np

from tools.generators import consolidation_clouds
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import tables

LARGEST_VM = (32, 64 * 1024)


def loaded(
    data: pathlib.Path, hosts: int, load: float, seed: int, policy: str, ram_only: bool = False
) -> Inventory:
    """Place c1's VMs, drawn at random, until they book ``load`` of the scarcer resource.

    With ``ram_only``, ``load`` is that of the RAM, and the vCPUs are dropped once all are placed.
    """
    folder = data / "huawei"
    sizes = tables.read(folder / "hosts.csv", folder / "requests-c1.csv").vms.demand
    sizes = sizes[(sizes <= LARGEST_VM).all(axis=1)]
    host = np.array(consolidation_clouds.HOST)
    drawn = sizes[np.random.default_rng(seed).integers(len(sizes), size=hosts * 15)]
    cloud = consolidation_clouds.placed(np.tile(host, (hosts, 1)), drawn, policy)
    within = np.cumsum(cloud.vms.demand, axis=0) <= load * hosts * host
    first = np.flatnonzero(within[:, 1] if ram_only else within.all(axis=1))
    cloud = dataclasses.replace(cloud, vms=cloud.vms.take(first))
    if not ram_only:
        return cloud
    return Inventory(
        cloud.resources[1:],
        dataclasses.replace(cloud.hosts, capacity=cloud.hosts.capacity[:, 1:]),
        dataclasses.replace(cloud.vms, demand=cloud.vms.demand[:, 1:]),
    )
