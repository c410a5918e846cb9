"""``vbp pack`` on a random sample of the vector packing survey's instances."""

from __future__ import annotations

import collections
import random

import numpy as np

from benchmarks import common
from vbp_scheduler.formats import benchmark_files

Result = tuple[common.Run, int, int]  # the run, the survey's best, the optimum or 0


def main() -> None:
    parser = common.parser(__doc__, seconds=2)
    parser.add_argument("--sample", type=int, default=240)
    parser.add_argument("--sample-seed", type=int, default=2026)
    parser.add_argument("--vms", type=int, help="only instances of this many VMs")
    args = parser.parse_args()

    by_size: dict[str, list[Result]] = collections.defaultdict(list)
    with common.published(args.data / "vectorpack") as files:
        files = [file for file in files if args.vms in (None, int(file[0].name.split("_")[1]))]
        for path, known in random.Random(args.sample_seed).sample(files, args.sample):
            inventory = benchmark_files.read(path)
            run = common.pack(inventory, path, "--time-limit", args.time_limit)
            if run.unplaced:
                raise SystemExit(f"{known['file']}: VMs were left out")
            result = run, int(known["best_heuristic"]), int(known["optimum"] or 0)
            by_size[_size_class(len(inventory.vms.names))].append(result)
    rows = [_summary(size, by_size[size]) for size in sorted(by_size, key=lambda s: (len(s), s))]
    rows.append(_summary("all", [result for results in by_size.values() for result in results]))
    header = ["VMs", "instances", "hosts", "survey", "saved", "worse", "known optima", "met"]
    common.show([*header, "mean gap", "bound too high", "proved", "longest s"], rows)


def _size_class(vms: int) -> str:
    return str(min((20, 40, 60, 120, 250, 500), key=lambda size: abs(size - vms)))


def _summary(name: str, results: list[Result]) -> list[object]:
    runs = [run for run, _, _ in results]
    hosts, survey, optimum = np.array([(run.hosts_used, *rest) for run, *rest in results]).T
    known = optimum > 0
    gap = np.mean(hosts[known] / optimum[known] - 1) if known.any() else np.nan
    return [
        name,
        len(runs),
        hosts.sum(),
        survey.sum(),
        f"{1 - hosts.sum() / survey.sum():.2%}",
        (hosts > survey).sum(),
        known.sum(),
        (hosts <= optimum).sum(),
        f"{gap:.3%}",
        (np.array([run.lower_bound for run in runs]) > optimum)[known].sum(),
        sum(run.optimal for run in runs),
        f"{max(run.seconds for run in runs):.2f}",
    ]


if __name__ == "__main__":
    main()
