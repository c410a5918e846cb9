"""Each Huawei sequence as one batch on its fleet, as it is and ten times over."""

from __future__ import annotations

import csv
import pathlib
import tempfile

from benchmarks import common
from vbp_scheduler.formats import tables

_SEQUENCES = ("c1", "c2", "c3", "c1-groups")
_LIMIT_FACTOR = {1: 1, 10: 6}


def main() -> None:
    args = common.parser(__doc__, seconds=10).parse_args()
    folder, rows = args.data / "huawei", []
    with tempfile.TemporaryDirectory() as scratch:
        for times, factor in _LIMIT_FACTOR.items():
            hosts = _repeat(folder / "hosts.csv", times, scratch)
            for sequence in _SEQUENCES:
                vms = _repeat(folder / f"requests-{sequence}.csv", times, scratch)
                inventory = tables.read(hosts, vms)
                words = ("--hosts", hosts, "--vms", vms, "--time-limit", args.time_limit * factor)
                run = common.pack(inventory, *words)
                plain = common.pack(inventory, *words, "--solver", "first-fit")
                seconds = f"{run.seconds:.1f} ({run.seconds / plain.seconds:.1f}x)"
                peak = f"{run.peak_mb:.0f} ({run.peak_mb / plain.peak_mb:.1f}x)"
                figures = run.unplaced, run.hosts_used, run.lower_bound, plain.hosts_used
                rows.append([sequence, times, *figures, seconds, peak])
    header = ["sequence", "times", "unplaced", "hosts", "bound", "first-fit's hosts"]
    common.show([*header, "seconds (to first-fit's)", "MB (to first-fit's)"], rows)


def _repeat(table: pathlib.Path, times: int, folder: str) -> pathlib.Path:
    """Write a table several times over; each copy has its own names and groups."""
    with open(table, newline="") as source:
        rows = list(csv.DictReader(source))
    copy = pathlib.Path(folder, table.name)
    with open(copy, "w", newline="") as target:
        writer = csv.DictWriter(target, list(rows[0]))
        writer.writeheader()
        for number in range(times):
            for row in rows:
                names = {key: f"{row[key]}.{number}" for key in ("name", "group") if row.get(key)}
                writer.writerow({**row, **names})
    return copy


if __name__ == "__main__":
    main()
