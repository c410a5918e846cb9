"""Each Huawei sequence as one batch on its fleet, at the fewest watts."""

from __future__ import annotations

import dataclasses
import tempfile

from benchmarks import common, watts
from vbp_scheduler.formats import table_writer, tables

_SEQUENCES = ("c1", "c2", "c3", "c1-groups")


def main() -> None:
    args = common.parser(__doc__, seconds=10).parse_args()
    folder, rows = args.data / "huawei", []
    for sequence in _SEQUENCES:
        inventory = tables.read(folder / "hosts.csv", folder / f"requests-{sequence}.csv")
        vcpus, ram_mb = inventory.hosts.capacity.T
        hosts = dataclasses.replace(inventory.hosts, watts=watts.of(vcpus, ram_mb / 1024))
        with tempfile.TemporaryDirectory() as scratch:
            paths = table_writer.write(scratch, dataclasses.replace(inventory, hosts=hosts))
            words = (
                "pack",
                "--hosts",
                paths[0],
                "--vms",
                paths[1],
                "--time-limit",
                args.time_limit,
            )
            fewest, _, _ = common.timed(*words)
            thrifty, _, _ = common.timed(*words, "--cost", "watts")
        cost, bound = thrifty["cost"], thrifty["cost_bound"]
        figures = f"{cost:,}", f"{bound:,}", f"{cost / bound - 1:.2%}", thrifty["hosts_used"]
        without = f"{fewest['watts']:,}", fewest["hosts_used"]
        rows.append([sequence, thrifty["unplaced"], *figures, *without])
    print(f"Watts: {watts.FORMULA}")
    header = ["sequence", "unplaced", "watts", "bound", "gap", "hosts"]
    common.show([*header, "watts without --cost", "hosts"], rows)


if __name__ == "__main__":
    main()
