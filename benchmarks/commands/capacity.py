"""Time ``vbp capacity`` on 1,000 hosts and 50 flavors, and check its counts.

"of the most" compares all counts with a bound: what the other hosts hold when the largest, or the
roomiest, have failed. "confirmed" boots some flavors' counts on paper, and asks the failover proof
of ``vbp consolidate`` whether any further host is then at risk.
"""

from __future__ import annotations

import argparse
import os
import pathlib
import tempfile
import time

import numpy as np

from benchmarks import common
from tools.generators import capacity_clouds
from tools.generators.capacity_clouds import FLAVORS
from vbp_scheduler import capacity, failover
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import table_writer

# How full the hosts are at most, and whether there are zones and server groups.
CLOUDS = {"light": (0.5, False), "busy": (0.85, False), "busy, rules": (0.85, True)}
CHECKED = (11, 27, 43)  # a small, a medium and a large flavor


def measure(inventory: Inventory, failures: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as folder:
        hosts, vms = table_writer.write(folder, inventory)
        flavors = pathlib.Path(folder, "flavors.csv")
        rows = [[name, *size] for name, size in zip(FLAVORS.names, FLAVORS.demand)]
        lines = ["name,vcpus,ram_mb,disk_gb", *(",".join(map(str, row)) for row in rows)]
        flavors.write_text("\n".join(lines))
        before = sum(os.times()[2:4])
        files = ("--hosts", hosts, "--vms", vms, "--flavors", flavors)
        result, seconds, _ = common.timed("capacity", *files, "--failures", failures)
        cpu_s = sum(os.times()[2:4]) - before

    started = time.process_time()
    at_risk = failover.prove(inventory, failures).at_risk
    proof_s = time.process_time() - started
    rooms = [flavor.room for flavor in capacity.count(inventory, FLAVORS, failures=0).flavors]
    surviving = len(inventory.hosts.names) - failures
    volume = np.sort(inventory.hosts.capacity, axis=0)[:surviving].sum(
        axis=0
    ) - inventory.vms.demand.sum(0)
    by_room = [np.sort(room)[:surviving].sum() for room in rooms]
    most = np.minimum(by_room, (volume // FLAVORS.demand).min(axis=1))
    fits = np.array([flavor["fits"] for flavor in result["flavors"]])
    confirmed = 0
    for flavor in CHECKED:
        held = result["flavors"][flavor]["held_back"]
        placed = rooms[flavor] - [held.get(name, 0) for name in inventory.hosts.names]
        after = capacity_clouds.booted(inventory, FLAVORS, flavor, placed)
        is_as_safe = np.isin(failover.prove(after, failures).at_risk, at_risk).all()
        confirmed += placed.sum() == fits[flavor] and is_as_safe
    shares = fits[most > 0] / most[most > 0]
    return (
        f"{len(inventory.vms.names):,}",
        failures,
        len(at_risk),
        f"{seconds:.0f}",
        f"{cpu_s:.0f}",
        f"{cpu_s / proof_s:.0f}x",
        f"{np.median(shares):.1%}",
        f"{shares.min():.1%}",
        f"{confirmed} of {len(CHECKED)}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=1000)
    parser.add_argument("--failures", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--clouds", nargs="+", choices=CLOUDS, default=list(CLOUDS))
    args = parser.parse_args()
    rows = [
        (name, *measure(capacity_clouds.running(args.hosts, *CLOUDS[name], seed=7), failures))
        for failures in args.failures
        for name in args.clouds
    ]
    header = ("cloud", "VMs", "failures", "at risk", "s", "CPU s", "of one proof")
    common.show((*header, "median of the most", "least", "confirmed"), rows)


if __name__ == "__main__":
    main()
