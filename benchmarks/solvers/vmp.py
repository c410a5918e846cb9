"""``vbp pack`` on the PACO-VMP instances, beside the published iterated local search."""

from __future__ import annotations

import collections

from benchmarks import common
from vbp_scheduler.formats import benchmark_files

# In set C the published run cut larger RAM demands down to this, so it solved other instances.
_PUBLISHED_RAM_CUT = 32


def main() -> None:
    args = common.parser(__doc__, seconds=5).parse_args()
    sets: dict[str, list[tuple[common.Run, int]]] = collections.defaultdict(list)
    with common.published(args.data / "vmp") as files:
        for path, known in files:
            inventory, name = benchmark_files.read(path), path.name.removeprefix("VMP_")[0]
            if name == "C" and inventory.vms.demand[:, 1].max() > _PUBLISHED_RAM_CUT:
                name = "C, not comparable"
            run = common.pack(inventory, path, "--time-limit", args.time_limit)
            sets[name].append((run, int(known["best_published"])))
    sets["all comparable"] = sets["A"] + sets["B"] + sets["C"]
    header = ["set", "instances", "hosts", "published", "better", "worse", "proved", "unplaced"]
    common.show([*header, "longest s"], [_summary(name, sets[name]) for name in sorted(sets)])


def _summary(name: str, results: list[tuple[common.Run, int]]) -> list[object]:
    runs = [run for run, _ in results]
    return [
        name,
        len(runs),
        sum(run.hosts_used for run in runs),
        sum(published for _, published in results),
        sum(run.hosts_used < published for run, published in results),
        sum(run.hosts_used > published for run, published in results),
        sum(run.optimal for run in runs),
        sum(run.unplaced for run in runs),
        f"{max(run.seconds for run in runs):.2f}",
    ]


if __name__ == "__main__":
    main()
