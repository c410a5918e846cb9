"""Replay the Azure trace with ``vbp simulate``, and compare host-hours, time and memory.

python -m benchmarks.azure --data FOLDER
"""

from __future__ import annotations

import argparse
import pathlib
import tempfile

from benchmarks import common

HOSTS = "count,vcpus,ram_gb\n900,96,256\n"
END_S = 300_000  # of the trace's last five-minute step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds azure/")
    trace = parser.parse_args().data / "azure" / "trace.csv.gz"
    with tempfile.TemporaryDirectory() as folder:
        hosts = pathlib.Path(folder, "hosts.csv")
        hosts.write_text(HOSTS)
        options = ["--hosts", hosts, "--vms", trace, "--until", END_S]
        printed, seconds, peak_mb = common.timed("simulate", *options)
    results = {each["policy"]: each for each in printed["policies"]}
    keys = ["policy", "hosts_used", "host_hours", "host_hours_bound", "unplaced"]
    common.show(keys, [[each[key] for key in keys] for each in results.values()])
    ours, stacking = results["vbp"], results["nova-stack"]["host_hours"]
    closed = (stacking - ours["host_hours"]) / (stacking - ours["host_hours_bound"])
    print(f"vbp goes {closed:.0%} of the way from stacking to the bound")
    print(f"all four policies: {seconds:.0f} s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
