"""Replay parts of the Azure trace on hosts of several shapes, and compare host-hours and peaks.

python -m benchmarks.ranking.azure --data FOLDER [--half chosen-on] [--samples N]
"""

from __future__ import annotations

import argparse
import dataclasses
import pathlib
from collections.abc import Sequence

import numpy as np

from benchmarks import common
from tools.generators.workloads import workload
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.simulation import bound, replay, trace

END_S = 300_000  # of the trace's last five-minute step
MIDDLE_S = END_S // 2
# Each row is a count of hosts, their vCPUs and their GB of RAM.
STANDARD = ((900, 96, 256),)
TIGHT = ((900, 96, 200),)  # the trace fills CPU and RAM about equally
SMALLER = ((400, 64, 128),)
MIXED = ((40, 32, 128), (30, 64, 256), (20, 128, 512))


@dataclasses.dataclass(frozen=True)
class Part:
    """The bursts that leave this remainder, and start within these times."""

    hosts: Sequence[tuple[int, int, int]]
    divisor: int = 1
    remainder: int = 0
    start_s: int = 0
    end_s: int = END_S
    seed: int | None = None  # keeps a random eighth of those bursts

    def __str__(self) -> str:
        shapes = ", ".join(f"{vcpus}/{gb}" for _, vcpus, gb in self.hosts)
        hours = f"hours {self.start_s // 3600} to {self.end_s // 3600}"
        sample = "" if self.seed is None else f", sample {self.seed}"
        return f"{self.remainder} mod {self.divisor}{sample}, {hours}, on {shapes}"

    def of(self, table: np.ndarray) -> Inventory:
        starts = (table["start_s"] >= self.start_s) & (table["start_s"] < self.end_s)
        vms = table[starts & (table["burst"] % self.divisor == self.remainder)]
        if self.seed is not None:
            bursts = np.unique(vms["burst"])
            kept = np.random.default_rng(self.seed).choice(bursts, len(bursts) // 8, replace=False)
            vms = vms[np.isin(vms["burst"], kept)]
        return workload(
            [(vcpus, gb * 1024) for count, vcpus, gb in self.hosts for _ in range(count)],
            np.column_stack((vms["vcpus"], vms["ram_mb"])),
            start_s=vms["start_s"],
            lifetime_s=vms["lifetime_s"],
            burst=vms["burst"].astype(np.int64),
        )


SMALL_CLOUD, WHOLE = Part(MIXED, 16), Part(STANDARD)


def _parts(odd: int) -> list[Part]:
    """Bursts with odd numbers, and the trace's first half, are those that rules were chosen on."""
    half = {"end_s": MIDDLE_S} if odd else {"start_s": MIDDLE_S}
    return [
        Part(MIXED, 16, odd),
        Part(MIXED, 16, 8 + odd),
        Part(STANDARD, 16, 10 + odd),
        Part(SMALLER, 16, 12 + odd),
        Part(TIGHT, 16, 14 + odd),
        Part(SMALLER, 4, odd, **half),
        Part(TIGHT, 4, 2 + odd, **half),
        Part(TIGHT, **half),
    ]


def _samples(odd: int, count: int) -> list[Part]:
    """Clouds of a few dozen hosts, which show how far chance moves one replay."""
    fleets = MIXED, STANDARD, SMALLER, TIGHT
    return [Part(fleets[seed % len(fleets)], 2, odd, seed=seed) for seed in range(count)]


def read(data: pathlib.Path) -> np.ndarray:
    path = data / "azure" / "trace.csv.gz"
    return np.genfromtxt(path, delimiter=",", names=True, filling_values=np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds azure/")
    parser.add_argument("--half", choices=("reported", "chosen-on"), default="reported")
    parser.add_argument("--samples", type=int, help="this many random parts, for the usual ones")
    args = parser.parse_args()
    table, rows, odd = read(args.data), [], int(args.half == "chosen-on")
    parts = _parts(odd) if odd else [*_parts(odd), WHOLE]
    for part in _samples(odd, args.samples) if args.samples else parts:
        inventory = part.of(table)
        events = trace.Trace(inventory.vms, part.end_s)
        runs = [replay.run(inventory, name, events) for name in ("vbp", "best-fit", "nova-stack")]
        least = bound.ReplayBound(inventory, events, runs[0].placed).timeline.host_hours
        cells = [f"{run.timeline.host_hours:,.0f} / {run.peak} / {run.refused}" for run in runs]
        rows.append([part, f"{least:,.0f}", *cells])
    print("Host-hours / peak hosts / VMs refused")
    common.show(["Bursts", "Bound", "vbp", "Best-fit", "Stacking"], rows)


if __name__ == "__main__":
    main()
