"""Fill generated fleets with GPU hosts to 80%, and compare refusals and hosts.

python -m benchmarks.devices [--seeds FIRST END]
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools

import numpy as np

from benchmarks import common
from benchmarks.ranking_workloads import up_to, workload
from vbp_scheduler.cloud.inventory import Inventory, Resource
from vbp_scheduler.simulation import replay

POLICIES = ("vbp", "nova-spread", "nova-stack", "best-fit")
HOSTS, LOAD = 40, 0.8
GPU_HOSTS = (4, 10, 30, 40)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(100, 105))
    seeds = range(*parser.parse_args().seeds)
    rows = []
    for gpu_hosts, order in itertools.product(GPU_HOSTS, ORDERS):
        cases = [make(gpu_hosts, order, seed) for seed in seeds]
        runs = {policy: [replay.run(case, policy) for case in cases] for policy in POLICIES}
        cells = [
            f"{sum(run.refused for run in ran)} ({sum(run.peak for run in ran)})"
            for ran in runs.values()
        ]
        worse = sum(a.refused > b.refused for a, b in zip(runs["vbp"], runs["nova-spread"]))
        rows.append([gpu_hosts, order, *cells, worse])
    print(f"VMs refused (hosts used), over {len(seeds)} fleets of {HOSTS} hosts")
    common.show(["GPU hosts", "Order", *POLICIES, "Fleets where vbp refuses more"], rows)


if __name__ == "__main__":
    main()
