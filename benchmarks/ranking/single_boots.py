"""Place VMs one at a time under each policy, and compare hosts, their capacity and refusals.

python -m benchmarks.ranking.single_boots --data FOLDER [--only SET ...]
"""

from __future__ import annotations

import argparse
import dataclasses
import pathlib
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import watts
from tools.generators.workloads import Generated, up_to, workload
from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import tables
from vbp_scheduler.simulation import bound, outcome, replay, trace

SETS = ("huawei", "reordered", "bursts", "generated", "full", "peak", "watts")
POLICIES = ("vbp", "best-fit", "nova-stack")
UNIFORM = np.tile([96, 256 * 1024], (1000, 1))
EARLY = (1000, 2000, 3000, 4000)
LOADS = (0.7, 0.8, 0.9, 1.0, 1.2)
SEEDS = (100, 101, 102)
GENERATED = {
    "2 resources, equal hosts": Generated(150, 2, host_kinds=1),
    "3 resources, equal hosts": Generated(150, 3, host_kinds=1),
    "3 resources": Generated(150, 3),
    "3 resources, changing mix": Generated(150, 3, phases=3),
    "300 flavors, unlike hosts": Generated(150, 3, flavors=300, host_kinds=150),
    "4 resources": Generated(150, 4),
    "6 resources": Generated(150, 6),
    "20 hosts": Generated(20, 3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds huawei/")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    args = parser.parse_args()
    folder = args.data / "huawei"
    read = [tables.read(folder / "hosts.csv", folder / f"requests-c{n}.csv") for n in "123"]
    fleets = {"real": read[0].hosts.capacity, "uniform": UNIFORM}
    sequences = [each.vms.demand for each in read]
    for name in args.only:
        if name == "full":
            for label, cases in _full_fleets(fleets, sequences):
                _print_refusals(label, cases)
        elif name == "peak":
            _print_known_peak(read)
        elif name == "watts":
            _print_watts(read)
        else:
            for label, cases in _cases(name, fleets, sequences):
                _print_hosts(label, cases, EARLY if name == "huawei" else ())


def _cases(
    name: str, fleets: dict[str, model.Ints], sequences: list[model.Ints]
) -> Iterator[tuple[str, list[Inventory]]]:
    if name == "generated":
        for label, recipe in GENERATED.items():
            yield label, [workload(*recipe.make(0.6, seed)) for seed in SEEDS]
        return
    for fleet, capacity in fleets.items():
        if name == "huawei":
            yield fleet, [workload(capacity, vms) for vms in sequences]
        elif name == "bursts":
            burst = np.arange(len(sequences[0])) // 10
            yield f"{fleet}, bursts of 10", [workload(capacity, v, burst=burst) for v in sequences]
        else:
            shuffle = np.random.default_rng(0).permutation
            yield f"{fleet}, shuffled", [workload(capacity, shuffle(vms)) for vms in sequences]
            yield f"{fleet}, reversed", [workload(capacity, vms[::-1]) for vms in sequences]


def _full_fleets(
    fleets: dict[str, model.Ints], sequences: list[model.Ints]
) -> Iterator[tuple[str, list[tuple[model.Ints, model.Ints]]]]:
    yield "every 4th real host", [(fleets["real"][::4], vms) for vms in sequences]
    yield "other real hosts, reversed", [(fleets["real"][1::4], vms[::-1]) for vms in sequences]
    yield "200 uniform hosts", [(fleets["uniform"][:200], vms) for vms in sequences]
    yield "80 generated hosts", [Generated(80, 3).make(max(LOADS), seed) for seed in SEEDS]


def _print_hosts(label: str, cases: Sequence[Inventory], early: Sequence[int]) -> None:
    least = [_bound(case) for case in cases]
    print(f"{label}: bound {least}, in total {sum(least)}")
    print(f"  {'asked for':10} {_amounts([case.vms.demand for case in cases])}")
    for policy in POLICIES:
        runs = [replay.run(case, policy) for case in cases]
        hosts = [run.peak for run in runs]
        on_the_way = "".join(
            f"; {sum(run.hosts_by_step[vms] for run in runs)} after {vms} VMs" for vms in early
        )
        print(
            f"  {policy:10} {hosts}, in total {sum(hosts)} = {sum(hosts) / sum(least):.3f}x; "
            f"refused {sum(run.refused for run in runs)}{on_the_way}\n"
            f"  {'':10} these hosts hold {_amounts([_capacity_in_use(run) for run in runs])}",
            flush=True,
        )


def _print_known_peak(cases: Sequence[Inventory]) -> None:
    peaks = [(c.vms.demand.sum(axis=0) / c.hosts.capacity.sum(axis=0)).max() for c in cases]
    runs = [replay.run(case, "vbp", expected_peak_load=peak) for case, peak in zip(cases, peaks)]
    hosts = [run.peak for run in runs]
    print(
        f"expected_peak_load {np.round(peaks, 3).tolist()}: {hosts}, in total {sum(hosts)} = "
        f"{sum(hosts) / sum(map(_bound, cases)):.3f}x; refused {sum(run.refused for run in runs)}"
    )


def _print_watts(cases: Sequence[Inventory]) -> None:
    print(f"watts of the hosts in use, at {watts.FORMULA}")
    vcpus, ram_mb = cases[0].hosts.capacity.T
    hosts = dataclasses.replace(cases[0].hosts, cost=watts.of(vcpus, ram_mb / 1024))
    for policy in POLICIES:
        runs = [replay.run(dataclasses.replace(case, hosts=hosts), policy) for case in cases]
        drawn = [int(hosts.cost @ (run.inventory.vm_counts(run.at_peak) > 0)) for run in runs]
        refused = sum(run.refused for run in runs)
        print(f"  {policy:10} {drawn}, in total {sum(drawn)}; refused {refused}", flush=True)


def _capacity_in_use(run: outcome.ReplayOutcome) -> model.Ints:
    return run.inventory.hosts.capacity[run.inventory.vm_counts(run.at_peak) > 0]


def _amounts(rows_by_case: Sequence[model.Ints]) -> str:
    """Add up vCPUs and RAM, which tell more than a count where hosts are unequal."""
    vcpus = [int(rows[:, 0].sum()) for rows in rows_by_case]
    ram_gb = [int(rows[:, 1].sum()) // 1024 for rows in rows_by_case]
    return f"vCPUs {vcpus}, in total {sum(vcpus)}; GB of RAM {ram_gb}, in total {sum(ram_gb)}"


def _bound(case: Inventory) -> int:
    everything = np.ones(len(case.vms.names), dtype=bool)
    return bound.ReplayBound(case, trace.Trace(case.vms), everything).peak


def _print_refusals(label: str, cases: Sequence[tuple[model.Ints, model.Ints]]) -> None:
    print(f"{label}: VMs refused once these shares of the fleet were asked for: {LOADS}")
    for policy in POLICIES:
        refused = np.zeros(len(LOADS), dtype=np.int64)
        for capacity, demand in cases:
            run = replay.run(workload(capacity, up_to(max(LOADS), capacity, demand)), policy)
            refused += [(~run.placed[: len(up_to(load, capacity, demand))]).sum() for load in LOADS]
        print(f"  {policy:10} {refused.tolist()}", flush=True)


if __name__ == "__main__":
    main()
