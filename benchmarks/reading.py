"""Time the table reader against Python's bare CSV parser, and a whole run of ``vbp pack``."""

from __future__ import annotations

import argparse
import collections
import csv
import json
import pathlib
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

from vbp_scheduler.cli import output
from vbp_scheduler.formats import limits, tables

FLAVORS = ("1,0.5", "1,2", "2,4", "2,8", "4,8", "4,16", "8,16")
# VMs and time limit. Smallest first, since the peak memory is that of all runs so far.
RUNS = ((250_000, 10), (limits.VMS, 10), (limits.VMS, 30))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(pathlib.Path(folder), vms, limit) for vms, limit in RUNS]
    header = [
        "VMs",
        "Limit",
        "Read (s)",
        "x csv.reader",
        "vbp pack (s)",
        "Peak MB",
        "Hosts",
        "Bound",
    ]
    sys.stdout.writelines(output.table_text(header, rows))


def measure(folder: pathlib.Path, count: int, time_limit: int) -> list[object]:
    hosts, vms, plan = folder / "hosts.csv", folder / "vms.csv", folder / "plan.json"
    hosts.write_text(f"count,vcpus,ram_gb\n{max(count // 20, 1)},96,256\n")
    flavors = np.random.default_rng(0).integers(len(FLAVORS), size=count).tolist()
    with vms.open("w") as file:
        file.write("name,vcpus,ram_gb\n")
        file.writelines(f"server-{vm},{FLAVORS[flavor]}\n" for vm, flavor in enumerate(flavors))
    command = [pathlib.Path(sys.executable).with_name("vbp"), "pack", "--hosts", hosts]
    command += ["--vms", vms, "--format", "json", "--output", plan, f"--time-limit={time_limit}"]
    whole = seconds(lambda: subprocess.run(command, check=True))
    peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024
    with vms.open(newline="") as file:
        bare = seconds(lambda: collections.deque(csv.reader(file), maxlen=0))
    read = seconds(lambda: tables.read(hosts, vms))
    result = json.loads(plan.read_text())
    times = [f"{figure:.1f}" for figure in (read, read / bare, whole)]
    return [f"{count:,}", time_limit, *times, peak_mb, result["hosts_used"], result["lower_bound"]]


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


if __name__ == "__main__":
    main()
