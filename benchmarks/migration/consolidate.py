"""Run ``vbp consolidate`` on clouds with holes, and compare hosts and moves with their bounds.

python -m benchmarks.migration.consolidate --data FOLDER [--only huawei large other spread]
                                                         [--seeds 3]
"""

from __future__ import annotations

import argparse
import pathlib
import tempfile
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import common
from tools.generators import consolidation_clouds as clouds
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import table_writer

SEQUENCES = ("c1", "c2", "c3")
SETS = ("huawei", "limits", "large", "other", "spread")
Case = tuple[str, Inventory, Sequence[str]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds huawei/")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--seeds", type=int, default=3, help="deletions for each Huawei sequence")
    args = parser.parse_args()
    print(f"{'cloud':28} before  after  bound  ratio  moves  least  ratio  seconds     MB")
    for name in args.only:
        for label, cloud, options in _cases(name, args.data, args.seeds):
            print(f"{label:28} {_measure(cloud, options)}", flush=True)


def _cases(name: str, data: pathlib.Path, seeds: int) -> Iterator[Case]:
    if name == "huawei":
        for sequence in SEQUENCES:
            for seed in range(seeds):
                yield f"{sequence}, seed {seed}", clouds.huawei(data, sequence, 2000, seed), ()
    elif name == "limits":
        cloud = clouds.huawei(data, "c1", 2000, 0)
        for limit in (10, 100, 175, 200, 250, 1000):
            yield f"c1, --max-moves {limit}", cloud, ("--max-moves", str(limit))
    elif name == "large":
        for sequence in SEQUENCES:
            yield f"{sequence}, 20,000 VMs", clouds.huawei(data, sequence, 20_000, 0), ()
    elif name == "spread":
        for sequence in SEQUENCES:
            cloud = clouds.as_placed(data, sequence, "nova-spread")
            yield f"{sequence}, by Nova's defaults", cloud, ()
    else:
        yield "c1 on the Huawei fleet", clouds.huawei(data, "c1", 2000, 0, real_fleet=True), ()
        yield "c1 with anti-affinity", clouds.huawei(data, "c1-groups", 2000, 0), ()
        yield "distinct sizes, d = 2", clouds.distinct_sizes(2, 2000, 0), ()
        yield "distinct sizes, d = 5", clouds.distinct_sizes(5, 2000, 0), ()
        yield "every rule", clouds.with_every_rule(2000, 0), ()


def _measure(cloud: Inventory, options: Sequence[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        hosts, vms = table_writer.write(folder, cloud)
        tables = ["--hosts", hosts, "--vms", vms]
        plan, seconds, peak_mb = common.timed("consolidate", *tables, *options)
    before, after, bound = plan["hosts_before"], plan["hosts_used"], plan["lower_bound"]
    vm_counts = cloud.vm_counts(cloud.vms.host)
    moves, least = len(plan["moves"]), np.sort(vm_counts[vm_counts > 0])[: before - after].sum()
    return (
        f"{before:6} {after:6} {bound:6} {after / bound:6.3f} "
        f"{moves:6} {least:6} {moves / max(least, 1):6.3f} "
        f"{seconds:8.1f} {peak_mb:6.0f}"
    )


if __name__ == "__main__":
    main()
