"""Replay small generated clouds with hourly rounds and parking, and with every host left on.

python -m benchmarks.migration.small_clouds [--seeds N]

The room for a burst was chosen on seeds below 100. Odd seeds split the hosts into two zones.
"""

from __future__ import annotations

import argparse
import dataclasses

import numpy as np

from benchmarks import common
from tools.generators.churn import HOUR_S, SMALL, Churn
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.simulation import replay, trace

HOURS, FIRST_SEED = 48, 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=4, help="of each kind of cloud")
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().seeds)
    rows = [
        [name, *np.sum([_figures(churn, seed) for seed in seeds], axis=0).round().astype(int)]
        for name, churn in SMALL.items()
    ]
    hours = ["hours, all on", "powered", "in use"]
    common.show(["clouds", "VMs", *hours, "refused", "refused, all on"], rows)


def _figures(churn: Churn, seed: int) -> list[float]:
    inventory = churn.make(HOURS, seed)
    count = len(inventory.hosts.names)
    if seed % 2:
        zones = ["east" if host < 0.6 * count else "west" for host in range(count)]
        hosts = dataclasses.replace(inventory.hosts, zones=zones)
        inventory = dataclasses.replace(inventory, hosts=hosts)
    events = trace.Trace(inventory.vms, HOURS * HOUR_S)
    ran = replay.run(inventory, "vbp", events, optimize=OptimizeSettings(park=True))
    all_on = replay.run(inventory, "vbp", events).refused if ran.refused else 0
    hours = [count * HOURS, ran.powered.host_hours, ran.timeline.host_hours]
    return [len(inventory.vms.names), *hours, ran.refused, all_on]


if __name__ == "__main__":
    main()
