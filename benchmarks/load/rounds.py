"""Replay measured load with hourly rounds, beside the same rounds judging each VM by one number.

The trace is a folder with hosts.csv, vms.csv and load.csv.gz. Seed 0 is the trace as it is. Any
other seed draws as many VMs from it at random, and begins on another day.
"""

from __future__ import annotations

import argparse
import dataclasses
import pathlib
import time
from collections.abc import Callable

import numpy as np

from benchmarks import common
from benchmarks.load.plans import ONE_NUMBER
from vbp_scheduler import model
from vbp_scheduler.ceilings import Ceilings
from vbp_scheduler.cloud.cpu_samples import CpuSamples, Series
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.formats import reading, tables
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings
from vbp_scheduler.results import wording
from vbp_scheduler.simulation import comparison, known_load, replay, unserved, usage

_SERIES, _BOOKINGS = "summed series", "bookings"
_RULES = [_SERIES, *ONE_NUMBER, _BOOKINGS]


class _OneNumber(known_load.KnownLoad):
    """Shows a round only one number for each VM."""

    def __init__(self, inventory: Inventory, summary: Callable[[Series], model.Floats]) -> None:
        super().__init__(inventory)
        self._summary = summary

    def history(self, now: float, seconds: float) -> CpuSamples | None:
        samples = super().history(now, seconds)
        assert samples
        cpus = self._summary(np.nan_to_num(samples.cpus)).astype(np.float32)
        return CpuSamples(samples.times_s[-1:], cpus[:, None])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="the public data's folder")
    parser.add_argument("--trace", default="bitbrains", help="the trace's folder in it")
    parser.add_argument("--max-load", type=float, nargs="+", default=[0.8, 1.0])
    parser.add_argument("--rules", choices=_RULES, nargs="+", default=_RULES)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    args, rows = parser.parse_args(), []
    folder = args.data / args.trace
    options = reading.Options(load=folder / "load.csv.gz")
    whole = tables.read(folder / "hosts.csv", folder / "vms.csv", options)
    for seed in args.seeds:
        drawn = _drawn(whole, seed) if seed else whole
        for max_load in args.max_load:
            inventory = dataclasses.replace(drawn, ceilings=Ceilings(max_load))
            rows += [[seed, max_load, rule, *_figures(inventory, rule)] for rule in args.rules]
    header = ["Seed", "Limit", "Rule", "Mean hosts", "Unserved", "Moved a day", "CPU s"]
    common.show(header, rows)


def _drawn(inventory: Inventory, seed: int) -> Inventory:
    rng, samples, count = (
        np.random.default_rng(seed),
        inventory.cpu_samples,
        len(inventory.vms.names),
    )
    assert samples
    day = int(np.searchsorted(samples.times_s, samples.times_s[0] + DAY_S))
    cpus = np.roll(samples.cpus, day * rng.integers(len(samples.times_s) // day), axis=1)
    vms = inventory.vms.take(rng.integers(count, size=count))
    vms = dataclasses.replace(vms, host=np.full(count, NOWHERE))
    drawn = dataclasses.replace(inventory, vms=vms, cpu_samples=CpuSamples(samples.times_s, cpus))
    host_of = comparison.boot_all_with_novas_defaults(drawn)
    assert host_of is not None
    return dataclasses.replace(drawn, vms=dataclasses.replace(vms, host=host_of))


def _figures(inventory: Inventory, rule: str) -> list[object]:
    begun, load = time.process_time(), MeasuredLoad.of(inventory)
    assert load
    known = None
    if rule == _BOOKINGS:
        known = known_load.KnownLoad(known_load.hidden(inventory))
    elif rule != _SERIES:
        known = _OneNumber(inventory, ONE_NUMBER[rule])
    ran = replay.run(inventory, "vbp", optimize=OptimizeSettings(), load=known)
    hours = usage.hours(ran)
    return [
        f"{ran.timeline.host_hours / hours:.1f}",
        wording.small_percent(unserved.share(ran, load) or 0),
        f"{usage.migrations(ran) / len(inventory.vms.names) / (hours / 24):.1%}",
        round(time.process_time() - begun),
    ]


if __name__ == "__main__":
    main()
