"""What each of the plugin's limits costs in hosts and in refused boots, in replays.

python -m benchmarks.ranking.limits --data FOLDER [--only SET ...]

Huawei's sequences have no projects or racks. Each run of equal VMs is given to one of 200 projects,
the k-th of which is drawn with odds 1/k. The hosts fill 15 racks in their order.
"""

from __future__ import annotations

import argparse
import dataclasses
import pathlib
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks import common
from tools.generators.workloads import up_to
from vbp_scheduler import model
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.cloud.inventory import NOWHERE, Hosts, Inventory, default_names
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.formats import reading, tables
from vbp_scheduler.simulation import replay, unserved

SETS = ("bookings", "racks", "load")
PROJECTS, RACKS = 200, 15
HALF, LOADS = 0.5, (0.7, 0.8, 0.9)
FILLS, SHARES = ("0.9", "0.8", "0.7"), (0.5, 0.25, 0.1)
SMALL_PROJECT = range(4, 21)
EQUAL_HOSTS = np.tile([96, 256 * 1024], (200, 1))
BOOT_INTERVAL_S = 600.0
NEVER_HOT = 1.0  # cpu.percent is at most 100
HEADINGS = ["Hosts at half", "Refused by 70%", "80%", "90%"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="the public data's folder")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--burst", type=int, default=1, help="how many VMs are pending together")
    args = parser.parse_args()
    if "bookings" in args.only:
        for fleet, cases in _fleets(args.data / "huawei", ["c1", "c2", "c3"], args.burst):
            common.show([fleet, *HEADINGS, "Worst host's share"], list(_booking_rows(cases)))
    if "racks" in args.only:
        for fleet, [case] in _fleets(args.data / "huawei", ["c1-groups"], args.burst):
            common.show([fleet, *HEADINGS, "Groups that share a rack"], list(_rack_rows(case)))
    if "load" in args.only:
        headings = ["Bitbrains", "Hosts", "Refused", "Unserved CPU"]
        common.show(headings, list(_load_rows(args.data / "bitbrains")))


def _fleets(
    folder: pathlib.Path, names: Sequence[str], burst: int
) -> Iterator[tuple[str, list[Inventory]]]:
    read = [tables.read(folder / "hosts.csv", folder / f"requests-{name}.csv") for name in names]
    yield "200 equal hosts", [_case(each, EQUAL_HOSTS, burst) for each in read]
    yield "Every 4th real host", [_case(each, each.hosts.capacity[::4], burst) for each in read]


def _case(inventory: Inventory, capacity: model.Ints, burst: int) -> Inventory:
    order = np.arange(len(up_to(max(LOADS), capacity, inventory.vms.demand)))
    vms, odds = inventory.vms.take(order), 1 / np.arange(1, PROJECTS + 1)
    run = np.cumsum(np.diff(vms.demand, axis=0, prepend=0).any(axis=1))
    projects = np.random.default_rng(0).choice(PROJECTS, run[-1] + 1, p=odds / odds.sum())[run]
    vms = dataclasses.replace(vms, projects=list(map(str, projects)), burst=order // burst)
    hosts = Hosts.of(default_names("host", len(capacity)), capacity)
    racks = [str(host * RACKS // len(capacity)) for host in range(len(capacity))]
    hosts = dataclasses.replace(hosts, failure_domains=racks)
    return dataclasses.replace(inventory, hosts=hosts, vms=vms)


def _booking_rows(cases: Sequence[Inventory]) -> Iterator[list[object]]:
    settings = [
        ("Nova's defaults", "nova-spread", Ceilings()),
        ("no limit", "vbp", Ceilings()),
        *((f"max_fill {fill}", "vbp", Ceilings(max_fill=MaxFill.parse(fill))) for fill in FILLS),
        *((f"max_project_share {s}", "vbp", Ceilings(max_project_share=s)) for s in SHARES),
    ]
    for label, policy, ceilings in settings:
        totals, worst = np.zeros(1 + len(LOADS), dtype=np.int64), []
        for case in cases:
            host_of = replay.run(dataclasses.replace(case, ceilings=ceilings), policy).at_peak
            totals += _hosts_and_refusals(case, host_of)
            at_half = _asked(case, HALF)
            worst += _worst_shares(case.vms.projects[:at_half], host_of[:at_half])
        yield [label, *totals.tolist(), f"{np.mean(worst):.0%}"]


def _rack_rows(case: Inventory) -> Iterator[list[object]]:
    for label, policy, name in [
        ("Nova's defaults", "nova-spread", ""),
        ("no limit", "vbp", ""),
        ("failure_domain", "vbp", "rack"),
    ]:
        hosts = dataclasses.replace(case.hosts, failure_domain_name=name)
        host_of = replay.run(dataclasses.replace(case, hosts=hosts), policy).at_peak
        racks = [
            [hosts.failure_domains[host] for host in host_of[members] if host != NOWHERE]
            for members in case.group_members
        ]
        shares = [len(set(own)) < len(own) for own in racks if 2 <= len(own) <= RACKS]
        yield [label, *_hosts_and_refusals(case, host_of), f"{sum(shares)} of {len(shares)}"]


def _load_rows(folder: pathlib.Path) -> Iterator[list[object]]:
    """The VMs boot on empty hosts in the trace's order, ten minutes apart, and never move."""
    options = reading.Options(load=folder / "load.csv.gz")
    inventory = tables.read(folder / "hosts.csv", folder / "vms.csv", options)
    order = np.arange(len(inventory.vms.names))
    host, start_s = np.full_like(order, NOWHERE), order * BOOT_INTERVAL_S
    vms = dataclasses.replace(inventory.vms, host=host, start_s=start_s)
    inventory = dataclasses.replace(inventory, vms=vms)
    load = MeasuredLoad.of(inventory)
    assert load
    settings = [("Nova's defaults", "nova-spread", Ceilings())]
    for max_load in (NEVER_HOT, 0.8, 0.5):
        for fill in ("1", "0.75", "0.5", "0.25"):
            label = f"max_fill VCPU={fill}" + (f", max_load {max_load}" * (max_load != NEVER_HOT))
            settings.append((label, "vbp", Ceilings(max_load, MaxFill.parse(f"VCPU={fill}"))))
    for label, policy, ceilings in settings:
        outcome = replay.run(dataclasses.replace(inventory, ceilings=ceilings), policy)
        yield [label, outcome.peak, outcome.refused, f"{unserved.share(outcome, load):.2%}"]


def _asked(case: Inventory, load: float) -> int:
    """Count the VMs that ask for this share of the fleet's scarcest resource."""
    return len(up_to(load, case.hosts.capacity, case.vms.demand))


def _hosts_and_refusals(case: Inventory, host_of: model.Ints) -> list[int]:
    in_use = np.count_nonzero(case.vm_counts(host_of[: _asked(case, HALF)]))
    return [int(in_use), *(int((host_of[: _asked(case, x)] == NOWHERE).sum()) for x in LOADS)]


def _worst_shares(projects: Sequence[str], host_of: model.Ints) -> list[float]:
    """For each small project, return the largest share of its VMs that is on one host."""
    each = (
        host_of[(np.array(projects) == name) & (host_of >= 0)] for name in sorted(set(projects))
    )
    return [np.bincount(own).max() / len(own) for own in each if len(own) in SMALL_PROJECT]


if __name__ == "__main__":
    main()
