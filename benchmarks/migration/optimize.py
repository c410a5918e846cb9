"""Replay workloads with hourly rounds of ``vbp optimize``, against the volume bound.

python -m benchmarks.migration.optimize --data FOLDER [--park] [CASE ...]

The rules were chosen on the Azure trace and its slices, and on seed 1 of the generated workloads.
"""

from __future__ import annotations

import argparse
import pathlib
import resource
import time

from benchmarks import common
from benchmarks.ranking import azure
from tools.generators.churn import GENERATED, HOUR_S
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.simulation import bound, replay, trace

PARTS = {
    "azure": azure.WHOLE,
    "small": azure.SMALL_CLOUD,
    **{f"quarter-{number}": azure.Part(azure.STANDARD, 4, number) for number in range(4)},
}
CASES = [*PARTS, *GENERATED]
HOURS, SEED = 48, 2  # of a generated workload


def case(name: str, data: pathlib.Path) -> tuple[Inventory, float]:
    """Return a workload, and when it ends."""
    if name in GENERATED:
        return GENERATED[name].make(HOURS, SEED), HOURS * HOUR_S
    return PARTS[name].of(azure.read(data)), PARTS[name].end_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds azure/")
    parser.add_argument("--policy", choices=replay.POLICIES, default="vbp")
    parser.add_argument("--park", action="store_true", help="with five minutes to wake")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of: {', '.join(CASES)}")
    args, rows = parser.parse_args(), []
    for name in args.cases or CASES:
        begun = time.process_time()
        inventory, end_s = case(name, args.data)
        events = trace.Trace(inventory.vms, end_s)
        ran = replay.run(inventory, args.policy, events, optimize=OptimizeSettings(park=args.park))
        least = bound.ReplayBound(inventory, events, ran.placed).timeline.host_hours
        made, count = ran.optimized, len(inventory.vms.names)
        hours = [f"{line.host_hours / least:.3f}" for line in (ran.timeline, ran.powered)]
        moved = f"{len(made.vm) / count:.1%}"
        seconds = round(time.process_time() - begun)
        rows.append([name, count, *hours, moved, ran.refused, made.wakes, seconds])
    common.show(["case", "VMs", "in use", "powered", "moved", "refused", "wakes", "CPU s"], rows)
    print(f"at most {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
