"""Run ``vbp maintain`` beside Ganeti's hroller, and compare waves and moves with their bounds.

python -m benchmarks.migration.maintain --data FOLDER [--hroller PROGRAM] [--seeds 3]
                                        [--only hroller spread packed large mixed]
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import math
import pathlib
import tempfile
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import common
from benchmarks.migration import hroller
from tools.generators import maintenance_clouds as clouds
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import table_writer, tables

SETS = ("hroller", "spread", "packed", "large", "mixed")
SIZES, LOADS = (60, 300), (0.47, 0.66, 0.7, 0.82, 0.85)
NO_FAILURES = ("--failures", "0")
Case = tuple[str, Inventory, Sequence[str]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds huawei/ and mixed/")
    parser.add_argument("--hroller", help="the program; without it, its column is empty")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    print(f"{'cloud':46}  done  waves  bound  moves/VM  at most  seconds  hroller")
    for name in args.only:
        for label, cloud, options in _cases(name, args.data, args.seeds):
            line = f"{label:46} {_measure(cloud, options)}"
            if name == "hroller" and args.hroller:
                line += f" {hroller.waves(args.hroller, cloud) or 'no plan':>8}"
            print(line, flush=True)


def _cases(name: str, data: pathlib.Path, seeds: int) -> Iterator[Case]:
    if name == "large":
        for load, failures in itertools.product((0.66, 0.85), "01"):
            cloud = clouds.loaded(data, 3000, load, 0, "nova-spread")
            yield f"3000 at {load:.0%}, --failures {failures}", cloud, ("--failures", failures)
    elif name == "mixed":
        for size in (300, 3000):
            folder = data / "mixed"
            cloud = tables.read(folder / f"hosts-{size}.csv", folder / f"running-{size}.csv.gz")
            yield f"mixed {size}", cloud, ()
            vms = dataclasses.replace(cloud.vms, movable=np.ones_like(cloud.vms.movable))
            yield f"mixed {size}, all movable", dataclasses.replace(cloud, vms=vms), ()
    else:
        policy = "best-fit" if name == "packed" else "nova-spread"
        for size, load, seed in itertools.product(SIZES, LOADS, range(seeds)):
            cloud = clouds.loaded(data, size, load, seed, policy, ram_only=name == "hroller")
            label = "RAM only" if name == "hroller" else name
            yield f"{size} at {load:.0%}, {label}, seed {seed}", cloud, NO_FAILURES


def _measure(cloud: Inventory, options: Sequence[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        hosts, vms = table_writer.write(folder, cloud)
        plan, seconds, _ = common.timed("maintain", "--hosts", hosts, "--vms", vms, *options)
    bound = plan["lower_bound"]
    if (cloud.hosts.capacity == cloud.hosts.capacity[0]).all():  # H / (H - N), without failures
        count, volume = len(cloud.hosts.names), cloud.vms.demand.sum(axis=0)
        bound = math.ceil(count / (count - math.ceil((volume / cloud.hosts.capacity[0]).max())))
    moves = sum(len(wave["moves"]) for wave in plan["waves"]) / len(cloud.vms.names)
    return (
        f"{plan['hosts_maintained']:5} {len(plan['waves']):6} {bound:6} "
        f"{moves:9.3f} {1.05 + 1 / bound:8.3f} {seconds:8.1f}"
    )


if __name__ == "__main__":
    main()
