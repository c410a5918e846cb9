"""Run ``vbp consolidate --rearrange`` on clouds as Nova places them, and time the failover proof.

python -m benchmarks.migration.rearrange --data FOLDER [--only huawei curve large small-vms
                                                               cost failover]
"""

from __future__ import annotations

import argparse
import dataclasses
import math
import pathlib
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import optimize

from benchmarks import common, watts
from tools.generators import consolidation_clouds as clouds
from vbp_scheduler import failover
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.formats import table_writer
from vbp_scheduler.solvers import first_fit

SETS = ("huawei", "curve", "large", "small-vms", "cost", "failover")
POLICIES = ("nova-spread", "nova-stack")
LIMITS = {"nova-spread": (300, 600, 900), "nova-stack": (1000, 2015, 2500)}
Case = tuple[str, Inventory, Sequence[str]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds huawei/")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--time-limit", default="600")
    args = parser.parse_args()
    print(f"{'cloud':34} before  after  bound  ratio  moves  least standby  CPU s     MB")
    for name in args.only:
        if name == "failover":
            _time_failover(args.data)
        for label, cloud, options in _cases(name, args.data):
            figures = _measure(cloud, [*options, "--time-limit", args.time_limit])
            print(f"{label:34} {figures}", flush=True)


def _cases(name: str, data: pathlib.Path) -> Iterator[Case]:
    if name == "small-vms":
        yield "7,000 small VMs with disk", clouds.many_small_vms(7000, 0), ()
    for policy in POLICIES:
        if name == "huawei":
            for sequence in ("c1", "c2", "c3"):
                yield f"{sequence}, {policy}", clouds.as_placed(data, sequence, policy), ()
        elif name == "curve":
            cloud = clouds.as_placed(data, "c1", policy)
            for limit in LIMITS[policy]:
                yield f"c1, {policy}, --max-moves {limit}", cloud, ("--max-moves", str(limit))
        elif name == "large":
            yield f"c1 ten times, {policy}", clouds.as_placed(data, "c1", policy, times=10), ()
        elif name == "cost":
            cloud = clouds.as_placed(data, "c1", policy)
            vcpus, ram_mb = cloud.hosts.capacity.T
            hosts = dataclasses.replace(cloud.hosts, watts=watts.of(vcpus, ram_mb / 1024))
            cloud = dataclasses.replace(cloud, hosts=hosts)
            yield f"c1, {policy}, in watts", cloud, ("--cost", "watts")


def _measure(cloud: Inventory, options: Sequence[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        hosts, vms = table_writer.write(folder, cloud)
        started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        tables = ["--hosts", hosts, "--vms", vms]
        plan, _, peak_mb = common.timed("consolidate", "--rearrange", *tables, *options)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - started
    keys = ("hosts_before", "hosts_used", "lower_bound")
    if "cost" in plan:
        keys = ("cost_before", "cost", "cost_bound")
    before, after, bound = (plan[key] for key in keys)
    return (
        f"{before:6} {after:6} {bound:6} {after / bound:6.3f} {len(plan['moves']):6} "
        f"{_least_moves(cloud, plan['hosts_used']):6} {len(plan['standby_hosts']):7} "
        f"{seconds:6.1f} {peak_mb:6.0f}"
    )


def _least_moves(cloud: Inventory, hosts: int) -> int:
    """Bound the moves of any plan that ends on so many hosts: all VMs leave the other hosts."""
    counts, capacity = cloud.vm_counts(cloud.vms.host), cloud.hosts.capacity
    matrix = np.vstack((np.ones(len(counts)), -capacity.T))
    limits = np.append(hosts, -cloud.vms.demand.sum(axis=0))
    most_staying = -optimize.linprog(-counts, matrix, limits, bounds=(0, 1)).fun
    return math.ceil(counts.sum() - most_staying - 1e-6)


def _time_failover(data: pathlib.Path) -> None:
    cloud = clouds.as_placed(data, "c1", "nova-spread")
    packed = first_fit.decreasing(Cloud(cloud).problem(np.arange(len(cloud.vms.names))))
    for label, host_of in (("spread", cloud.vms.host), ("packed", packed)):
        for failures in (1, 2):
            started = time.process_time()
            room = failover.prove(cloud, failures, host_of=host_of)
            print(
                f"c1, {label} on {np.count_nonzero(cloud.vm_counts(host_of))} hosts, "
                f"{failures} failing: {len(room.standby)} standby, {len(room.at_risk)} at risk, "
                f"{time.process_time() - started:.1f} CPU s",
                flush=True,
            )


if __name__ == "__main__":
    main()
