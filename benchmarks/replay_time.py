"""Compare the CPU time of a replay under the ranking with one under best-fit.

python -m benchmarks.replay_time --data FOLDER
"""

from __future__ import annotations

import argparse
import pathlib
import time

import numpy as np

from benchmarks import azure, common
from benchmarks.ranking_workloads import workload
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import tables
from vbp_scheduler.simulation import replay


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds azure/, huawei/")
    data = parser.parse_args().data
    c1 = tables.read(data / "huawei" / "hosts.csv", data / "huawei" / "requests-c1.csv")
    cases = {
        "The small cloud": azure.SMALL_CLOUD.of(azure.read(data)),
        "Huawei's c1, ten times": workload(
            np.tile(c1.hosts.capacity, (10, 1)), np.tile(c1.vms.demand, (10, 1))
        ),
    }
    rows = []
    for label, found in cases.items():
        ours, best_fit = _seconds(found, "vbp"), _seconds(found, "best-fit")
        rows.append([label, f"{ours:.1f}", f"{best_fit:.1f}", f"{ours / best_fit:.1f}"])
    common.show(["CPU seconds", "vbp", "Best-fit", "Ratio"], rows)


def _seconds(inventory: Inventory, policy: str) -> float:
    started = time.process_time()
    replay.run(inventory, policy)
    return time.process_time() - started


if __name__ == "__main__":
    main()
