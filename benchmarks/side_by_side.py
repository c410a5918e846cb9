"""``auto``, the plain integer program on HiGHS, and OR-Tools CP-SAT, at equal solving time.

All three start from First Fit Decreasing. CP-SAT may use every core; the others use one.
"""

from __future__ import annotations

import json
import logging
import random
import subprocess
import sys

import numpy as np

from benchmarks import common
from vbp_scheduler import api, model
from vbp_scheduler.formats import instances
from vbp_scheduler.solvers import first_fit

_METHODS = ("auto", "ilp", "CP-SAT", "First Fit Decreasing")


def main() -> None:
    parser = common.parser(__doc__, seconds=2)
    parser.add_argument("--sample", type=int, default=40)
    parser.add_argument("--sample-seed", type=int, default=2026)
    args = parser.parse_args()
    logging.disable(logging.WARNING)  # ilp warns of each instance that is too large for it

    with common.published(args.data / "vectorpack") as files:
        sample = [path for path, _ in random.Random(args.sample_seed).sample(files, args.sample)]
        problems = [
            inventory.problem(inventory.vms.waiting, inventory.vms.host)
            for inventory in map(instances.read, sample)
        ]
    hosts = np.array([_hosts_by_method(problem, args.time_limit) for problem in problems])
    small = np.array([problem.vm_count <= 60 for problem in problems])
    rows = [
        [
            name,
            column[small].sum(),
            column[~small].sum(),
            column.sum(),
            f"{column.sum() / hosts[:, 0].sum():.3f}",
            (column < hosts[:, 0]).sum(),
            (column > hosts[:, 0]).sum(),
        ]
        for name, column in zip(_METHODS, hosts.T)
    ]
    sizes = [f"up to 60 VMs ({small.sum()})", f"larger ({(~small).sum()})"]
    common.show(["method", *sizes, "all", "to auto", "beats auto", "loses to auto"], rows)


def _hosts_by_method(problem: model.Problem, seconds: float) -> list[int]:
    start = np.unique(first_fit.decreasing(problem), return_inverse=True)[1]
    task = {
        "demand": problem.demand.tolist(),
        "capacity": problem.free[0].tolist(),
        "start": start.tolist(),
        "seconds": seconds,
    }
    command = [sys.executable, "-m", "benchmarks.cp_sat"]
    answer = subprocess.check_output(command, input=json.dumps(task), text=True)
    plans = [api.pack(problem, solver=name, time_limit=seconds) for name in ("auto", "ilp")]
    plans += [model.Plan(problem, json.loads(answer)), model.Plan(problem, start)]
    return [plan.hosts_used for plan in plans]


if __name__ == "__main__":
    main()
