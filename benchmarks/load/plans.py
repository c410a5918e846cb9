"""Plan on 14 days of measured load and judge the plan on the next 7, beside the one-number rules.

The trace is a folder with hosts.csv, vms.csv and load.csv.gz. Unserved CPU is worked out here from
the raw samples, with a missing one as 0.
"""

from __future__ import annotations

import argparse
import collections
import dataclasses
import pathlib
from collections.abc import Iterator

import numpy as np

from benchmarks import common
from vbp_scheduler import migration, model, solvers
from vbp_scheduler.cli import consolidate
from vbp_scheduler.cloud.cpu_samples import CpuSamples
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.pack import pack_inventory
from vbp_scheduler.formats import reading, tables
from vbp_scheduler.optimization.settings import DAY_S
from vbp_scheduler.solvers import first_fit
from vbp_scheduler.solvers.budget import Budget

_PAST_DAYS, _NEXT_DAYS = 14, 7
ONE_NUMBER = {
    "mean": lambda series: series.mean(axis=1),
    "mean plus one deviation": lambda series: series.mean(axis=1) + series.std(axis=1),
    "95th percentile": lambda series: np.percentile(series, 95, axis=1),
    "99th percentile": lambda series: np.percentile(series, 99, axis=1),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="the public data's folder")
    parser.add_argument("--trace", default="bitbrains", help="the trace's folder in it")
    parser.add_argument("--first-days", type=int, nargs="+", default=[0], help="one plan from each")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    folder = args.data / args.trace
    options = reading.Options(load=folder / "load.csv.gz")
    inventory = tables.read(folder / "hosts.csv", folder / "vms.csv", options)
    cells = collections.defaultdict(list)
    for day in args.first_days:
        past = _days(inventory, day, _PAST_DAYS)
        future = _days(inventory, day + _PAST_DAYS, _NEXT_DAYS)
        for name, host_of in _plans(past, args.seed):
            hosts = np.count_nonzero(inventory.vm_counts(host_of))
            unplaced = np.count_nonzero(host_of == NOWHERE)
            note = f" ({unplaced} unplaced)" if unplaced else ""
            cells[name].append(f"{hosts} hosts, {_unserved(future, host_of):.3%}{note}")
    header = ["Plan", *(f"From day {day}" for day in args.first_days)]
    common.show(header, [[name, *row] for name, row in cells.items()])


def _days(inventory: Inventory, first: int, count: int) -> Inventory:
    samples = inventory.cpu_samples
    assert samples
    edges = samples.times_s[0] + DAY_S * np.array([first, first + count])
    times = slice(*np.searchsorted(samples.times_s, edges))
    window = CpuSamples(samples.times_s[times], samples.cpus[:, times])
    return dataclasses.replace(inventory, cpu_samples=window)


def _plans(past: Inventory, seed: int) -> Iterator[tuple[str, model.Ints]]:
    """Yield each plan. Each search does the work of its default time limit, however slowly."""
    yield "As the VMs run", past.vms.host
    nowhere = np.full_like(past.vms.host, NOWHERE)
    waiting = dataclasses.replace(past, vms=dataclasses.replace(past.vms, host=nowhere))

    def pack(inventory: Inventory) -> model.Ints:
        budget = Budget(np.inf, planned=solvers.DEFAULT_SECONDS)
        return pack_inventory(inventory, solvers.load("auto"), budget, seed).host_of

    def migrate(inventory: Inventory, rearrange: bool = False) -> model.Ints:
        budget = Budget(np.inf, planned=consolidate.TIME_LIMIT_S)
        plan = migration.consolidate(inventory, budget, seed=seed, failures=1, rearrange=rearrange)
        return plan.host_of

    yield "pack, by bookings", pack(dataclasses.replace(waiting, cpu_samples=None))
    yield "consolidate, by bookings", migrate(dataclasses.replace(past, cpu_samples=None))
    load = MeasuredLoad.of(past)
    assert load
    for name, summary in ONE_NUMBER.items():
        yield f"First Fit Decreasing on the {name}", _first_fit(past, load, summary(load.series))
    yield "pack --load", pack(waiting)
    yield "consolidate --load", migrate(past)
    yield "consolidate --load --rearrange", migrate(past, rearrange=True)


def _first_fit(inventory: Inventory, load: MeasuredLoad, cpus: model.Floats) -> model.Ints:
    """Pack with one more resource: each VM's one number, in thousandths of a CPU."""
    free = np.column_stack((inventory.hosts.capacity, np.floor(load.limits * 1000)))
    demand = np.column_stack(
        (inventory.vms.demand, np.minimum(np.ceil(cpus * 1000), free[:, -1].max()))
    )
    return first_fit.decreasing(model.Problem(free, demand))


def _unserved(future: Inventory, host_of: model.Ints) -> float:
    assert future.cpu_samples and future.hosts.physical_cpus is not None
    samples, row_of = future.cpu_samples.cpus, future.vms.sample_row
    demand = unserved = 0.0
    for host, cpus in enumerate(future.hosts.physical_cpus):
        total = np.nansum(samples[row_of[(host_of == host) & (row_of >= 0)]], axis=0, dtype=float)
        demand += total.sum()
        unserved += np.maximum(total - cpus, 0).sum()
    return unserved / demand


if __name__ == "__main__":
    main()
