"""Whole commands on generated clouds of real size and shape, and daily rounds on Huawei's fleet.

Times are multiples of ``vbp pack`` on Huawei's first sequence, taken in the same run.
"""

from __future__ import annotations

import argparse
import csv
import pathlib
import statistics
import tempfile
from collections.abc import Iterator, Sequence

from benchmarks import common
from tools.generators import mixed_clouds
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import table_writer
from vbp_scheduler.optimization.settings import DAY_S

_WORKS = ("simulate", "rounds", "pack", "consolidate", "huawei")
_BOOT_INTERVAL_S = 600
# What was run, on how many hosts, and the arguments of ``vbp``.
_Command = tuple[str, int, Sequence[object]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="the public data's folder")
    parser.add_argument("--hosts", type=int, nargs="+", default=[300, 3000])
    parser.add_argument("--only", choices=_WORKS, nargs="+", default=_WORKS)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    huawei = args.data / "huawei"
    baseline = ("pack", "--hosts", huawei / "hosts.csv", "--vms", huawei / "requests-c1.csv")
    unit = statistics.median(common.timed(*baseline)[1] for _ in range(3))
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for work, hosts, command in _commands(args, pathlib.Path(scratch)):
            printed, seconds, _ = common.timed(*command)
            # Of a replay of all policies, the first is the plugin's.
            result = {**printed, **printed.get("policies", [{}])[0]}
            figures = [result[key] for key in ("hosts_used", "lower_bound", "unplaced")]
            moves = len(result.get("moves", ()))
            rows.append([work, hosts, *figures, moves, f"{seconds:.1f}", f"{seconds / unit:.0f}"])
    print(f"vbp pack on Huawei's first sequence took {unit:.2f} s.")
    common.show(["Work", "Hosts", "Used", "Bound", "Refused", "Moves", "Seconds", "Times"], rows)


def _commands(args: argparse.Namespace, scratch: pathlib.Path) -> Iterator[_Command]:
    for hosts in args.hosts:
        boots = _tables(scratch / "boots", mixed_clouds.week_of_boots(hosts, args.seed))
        if "simulate" in args.only:
            yield "simulate, four policies", hosts, ["simulate", *boots]
        if "rounds" in args.only:
            rounds = ["--policy", "vbp", "--optimize-every", 3600, "--park"]
            yield "simulate, hourly rounds and parking", hosts, ["simulate", *boots, *rounds]
        if "pack" in args.only:
            yield "pack", hosts, ["pack", *boots]
        if "consolidate" in args.only:
            cloud = mixed_clouds.running(hosts, args.seed, stuck_share=0.15)
            running = _tables(scratch / "running", cloud)
            yield "consolidate", hosts, ["consolidate", *running]
            yield "consolidate --rearrange", hosts, ["consolidate", *running, "--rearrange"]
    if "huawei" in args.only:
        yield from _daily_rounds(args.data / "huawei", scratch)


def _tables(folder: pathlib.Path, inventory: Inventory) -> list[object]:
    table_writer.write(folder, inventory)
    return ["--hosts", folder / "hosts.csv", "--vms", folder / "vms.csv"]


def _daily_rounds(huawei: pathlib.Path, scratch: pathlib.Path) -> Iterator[_Command]:
    for sequence in ("c1", "c2", "c3"):
        with open(huawei / f"requests-{sequence}.csv", newline="") as table:
            header, *requests = csv.reader(table)
        with open(scratch / "requests.csv", "w", newline="") as table:
            timed = ([*row, index * _BOOT_INTERVAL_S] for index, row in enumerate(requests))
            csv.writer(table).writerows([[*header, "start_s"], *timed])
        command = ["simulate", "--policy", "vbp", "--hosts", huawei / "hosts.csv"]
        command += ["--vms", scratch / "requests.csv"]
        yield f"{sequence}, no rounds", 1710, command
        rounds = ["--optimize-every", DAY_S, "--rearrange"]
        yield f"{sequence}, daily rounds", 1710, [*command, *rounds]


if __name__ == "__main__":
    main()
