"""Fleets in which some hosts have GPUs, and the boots that fill them."""

from __future__ import annotations

import dataclasses

import numpy as np

from tools.generators.workloads import up_to, workload
from vbp_scheduler.cloud.inventory import Inventory, Resource

HOSTS, LOAD = 40, 0.8
ORDERS = ("mixed", "GPU boots last")
_RESOURCES = [Resource(name) for name in ("VCPU", "MEMORY_MB", "DISK_GB", "VGPU")]
_PLAIN = np.array([(2, 4), (2, 8), (4, 8), (4, 16), (8, 32), (16, 64)])
_PLAIN_ODDS = np.array([25, 20, 20, 18, 12, 5]) / 100


def make(gpu_hosts: int, order: str, seed: int, load: float = LOAD) -> Inventory:
    """VMs ask for ``load`` of the GPUs, and of the scarcer of CPU and RAM.

    A GPU flavor takes a quarter to all of its share of a host.
    """
    rng = np.random.default_rng(seed)
    gpus = int(rng.choice([2, 4, 8]))
    capacity = np.tile([64, 256, 0, 0], (HOSTS, 1))
    capacity[rng.permutation(HOSTS)[:gpu_hosts], 3] = gpus
    beside = (
        np.array([64, 256, 0]) // gpus // rng.choice([1, 2, 4] if 2 * gpu_hosts < HOSTS else [2, 4])
    )
    with_gpus = rng.choice([1, 2], 1000, p=[0.8, 0.2])[:, None] * np.append(beside, 1)
    with_gpus = with_gpus[np.cumsum(with_gpus[:, 3]) <= load * gpus * gpu_hosts]
    plain = np.pad(_PLAIN[rng.choice(len(_PLAIN), 5000, p=_PLAIN_ODDS)], ((0, 0), (0, 2)))
    demand = np.vstack((with_gpus, plain))
    demand = demand[: len(up_to(load, capacity[:, :2], demand[:, :2]))]
    demand = rng.permutation(demand) if order == "mixed" else demand[::-1]
    return dataclasses.replace(workload(capacity, demand), resources=_RESOURCES)
