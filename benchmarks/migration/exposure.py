"""Measure what it costs in hosts to survive a rack's loss, and what each ceiling costs.

"racks" consolidates clouds with --failure-domain. "of even" is the hosts on, as a multiple of the
lower bound times R / (R - failures) for R racks. "stranded" plans without the flag, switches the
removable hosts off, and counts the VMs of the fullest rack that find no host.

"settings" consolidates one cloud with each setting, and packs its VMs anew.

Searches end when the work of the default time limit is done, so a busy machine changes nothing.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
import pathlib
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks import common
from tools.generators import consolidation_clouds, mixed_clouds, rack_clouds
from tools.generators.rack_clouds import in_racks
from vbp_scheduler import migration, model, solvers
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.cli import consolidate
from vbp_scheduler.cloud import pack
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.failover import exposure
from vbp_scheduler.failover.scenarios import Domains
from vbp_scheduler.solvers import auto
from vbp_scheduler.solvers.budget import Budget

SETS = ("racks", "large", "settings")
RACKS = np.arange(300) // 20
LARGE_HOSTS = [(768, 2048 * 1024)] * 300
Case = tuple[str, Callable[[], Inventory], dict[str, Any]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="holds huawei/")
    parser.add_argument("--only", nargs="+", choices=SETS, default=SETS)
    args = parser.parse_args()
    for name in args.only:
        if name == "settings":
            header = ["setting", "in use", "on", "moves", "projects exposed", "members together"]
            common.show([*header, "packed", "unplaced", "projects exposed"], list(_settings()))
        else:
            cases = _clouds(args.data) if name == "racks" else [("3,000 hosts", _mixed(3000), {})]
            header = ["cloud", "bound", "in use", "on", "of even", "moves", "CPU s"]
            rows = [(label, *_reserve(make(), **options)) for label, make, options in cases]
            common.show([*header, "on without", "stranded"], rows)


def _mixed(hosts: int) -> Callable[[], Inventory]:
    def make() -> Inventory:
        return in_racks(mixed_clouds.running(hosts, seed=0), np.arange(hosts) // 20)

    return make


def _clouds(data: pathlib.Path) -> Iterator[Case]:
    def huawei(sequence: str, racks: model.Ints = RACKS, **how: Any) -> Callable[[], Inventory]:
        return lambda: in_racks(rack_clouds.half_full(data, sequence, **how), racks)

    for sequence in ("c1", "c2", "c3"):
        yield sequence, huawei(sequence), {}
    holes = consolidation_clouds.huawei(data, "c1", 2200, seed=0)
    yield "c1 with holes, 440 hosts", lambda: in_racks(holes, np.arange(440) % 15), {}
    yield "c3, --rearrange", huawei("c3"), {"rearrange": True}
    large = huawei("c1", capacity=LARGE_HOSTS)
    yield "c1, large hosts", large, {}
    yield "the same, two failures", large, {"failures": 2}
    yield "the same, packed in 8 racks", huawei("c1", capacity=LARGE_HOSTS, policy="best-fit"), {}
    unequal = np.repeat(np.arange(15), [10, 20, 30] * 5)
    yield "the same, racks of 10 to 30", huawei("c1", unequal, capacity=LARGE_HOSTS), {}
    yield "unequal hosts, zones, groups", _mixed(300), {}


def _reserve(cloud: Inventory, failures: int = 1, **options: Any) -> tuple[object, ...]:
    started = time.process_time()
    plan = _plan(cloud, failures, **options)
    seconds, racks = time.process_time() - started, Domains.of(cloud.hosts)
    if not plan.failover.holds:
        raise SystemExit("the plan leaves hosts at risk")
    even = plan.lower_bound * len(racks) / (len(racks) - failures)
    blind = _plan(_without_racks(cloud), failures, **options)
    on = ~np.isin(np.arange(len(racks.of_host)), blind.failover.removable)
    lost = exposure.of(cloud, blind.host_of, racks, on, Budget(math.inf)).stranded
    return (
        *(plan.lower_bound, plan.hosts_after, _hosts_on(plan), f"{_hosts_on(plan) / even:.3f}"),
        *(len(plan.moves), f"{seconds:.0f}", _hosts_on(blind), lost.vms if lost else 0),
    )


def _settings() -> Iterator[tuple[object, ...]]:
    racked = rack_clouds.with_projects(_mixed(300)(), seed=0)
    cloud = _without_racks(racked)
    cases = [("none", cloud, 1), ("--failure-domain", racked, 1)]
    cases += [("--failures 0", cloud, 0), ("--failures 0, groups across racks", racked, 0)]
    ceilings = [
        (f"--max-project-share {s}", Ceilings(max_project_share=s)) for s in (0.5, 0.25, 0.1)
    ]
    ceilings += [(f"--max-fill {s}", Ceilings(max_fill=MaxFill.parse(s))) for s in ("0.9", "0.8")]
    cases += [(label, dataclasses.replace(cloud, ceilings=each), 1) for label, each in ceilings]
    for label, inventory, failures in cases:
        plan = _plan(inventory, failures)
        row = [label, plan.hosts_after, _hosts_on(plan), len(plan.moves)]
        row += [_projects_exposed(cloud, plan.host_of), _members_together(racked, plan.host_of)]
        # Packing knows nothing of failures.
        yield *row, *(_packed(inventory) if failures and inventory is not racked else "---")


def _packed(cloud: Inventory) -> tuple[int, int, int]:
    waiting = dataclasses.replace(cloud.vms, host=np.full(len(cloud.vms.names), NOWHERE))
    budget = Budget(math.inf, planned=solvers.DEFAULT_SECONDS)
    packed = pack.pack_inventory(dataclasses.replace(cloud, vms=waiting), auto.solve, budget, 0)
    return packed.plan.hosts_used, packed.plan.unplaced, _projects_exposed(cloud, packed.host_of)


def _plan(cloud: Inventory, failures: int, **options: Any) -> migration.Consolidation:
    budget = Budget(math.inf, planned=consolidate.TIME_LIMIT_S)
    return migration.consolidate(cloud, budget, failures=failures, **options)


def _hosts_on(plan: migration.Consolidation) -> int:
    return plan.hosts_after + len(plan.failover.standby)


def _without_racks(cloud: Inventory) -> Inventory:
    hosts = dataclasses.replace(cloud.hosts, failure_domains=(), failure_domain_name="")
    return dataclasses.replace(cloud, hosts=hosts)


def _projects_exposed(cloud: Inventory, host_of: model.Ints) -> int:
    """Count the projects that have over half of their VMs, and two or more, on one host."""
    hosts, budget = Domains.of(cloud.hosts), Budget(math.inf)
    worst = exposure.of(cloud, host_of, hosts, cloud.hosts.enabled, budget, is_proved=True)
    return sum(loss.is_most for loss in worst.projects)


def _members_together(cloud: Inventory, host_of: model.Ints) -> int:
    """Count the members of (soft) anti-affinity groups beyond the first in each rack."""
    apart = model.Policy.ANTI_AFFINITY, model.Policy.SOFT_ANTI_AFFINITY
    vms = np.flatnonzero(cloud.has_policy(apart[0]) | cloud.has_policy(apart[1]))
    return len(vms) - len(set(zip(cloud.vms.group[vms], cloud.hosts.domain_numbers[host_of[vms]])))


if __name__ == "__main__":
    main()
