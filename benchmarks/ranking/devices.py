"""Fill generated fleets with GPU hosts to 80%, and compare refusals and hosts.

python -m benchmarks.ranking.devices [--seeds FIRST END]
"""

from __future__ import annotations

import argparse
import itertools

from benchmarks import common
from tools.generators.gpu_fleets import HOSTS, ORDERS, make
from vbp_scheduler.simulation import replay

POLICIES = ("vbp", "nova-spread", "nova-stack", "best-fit")
GPU_HOSTS = (4, 10, 30, 40)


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
