"""Time and memory of whole commands on generated clouds with a week of samples."""

from __future__ import annotations

import argparse
import concurrent.futures
import dataclasses
import pathlib
import tempfile

import numpy as np

from benchmarks import common
from tools.generators import cpu_loads, mixed_clouds
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.formats import table_writer

_WORKS = {
    "pack": ("waiting", ["pack"]),
    "consolidate": ("running", ["consolidate"]),
    "rearrange": ("running", ["consolidate", "--rearrange"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, nargs="+", default=[300, 3000])
    parser.add_argument("--only", choices=_WORKS, nargs="+", default=_WORKS)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rows = []
    for hosts in args.hosts:
        with tempfile.TemporaryDirectory() as name:
            scratch = pathlib.Path(name)
            # A command's peak memory starts at that of this process, which must stay small.
            with concurrent.futures.ProcessPoolExecutor(1) as other_process:
                other_process.submit(write, scratch, hosts, args.seed).result()
            for folder, command in (_WORKS[work] for work in args.only):
                files = [
                    "--hosts",
                    scratch / "running/hosts.csv",
                    "--vms",
                    scratch / folder / "vms.csv",
                ]
                result, seconds, peak_mb = common.timed(
                    *command, *files, "--load", scratch / "running/load.csv"
                )
                figures = [result[key] for key in ("hosts_used", "lower_bound", "unplaced")]
                figures += [len(result.get(key, ())) for key in ("hot_hosts", "moves")]
                rows.append(
                    [" ".join(command), hosts, *figures, f"{seconds:.1f}", f"{peak_mb:.0f}"]
                )
    header = ["Command", "Hosts", "Used", "Bound", "Unplaced", "Hot", "Moves", "Seconds", "MB"]
    common.show(header, rows)


def write(folder: pathlib.Path, hosts: int, seed: int) -> None:
    """Write the running cloud with its load, and the same VMs without hosts."""
    running = cpu_loads.with_load(mixed_clouds.running(hosts, seed), 7, seed)
    table_writer.write(folder / "running", running)
    vms = dataclasses.replace(running.vms, host=np.full_like(running.vms.host, NOWHERE))
    table_writer.write(folder / "waiting", dataclasses.replace(running, vms=vms, cpu_samples=None))


if __name__ == "__main__":
    main()
