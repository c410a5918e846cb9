"""Concurrent boots on ``make cloud``: the plugin beside stock Nova and Nova's stacking recipe.

This deletes every server of that cloud, and restarts its scheduler.
"""

from __future__ import annotations

import argparse
import dataclasses
import random
import sys
import time
from collections.abc import Iterable, Iterator, Sequence

from tools.cloud import client, processes, services
from vbp_scheduler.check import nova_conf
from vbp_scheduler.cli import output

AT_ONCE = 20
_STOCK = f"""\
[filter_scheduler]
enabled_filters = {",".join(nova_conf.DEFAULT_FILTERS)}
weight_classes = {nova_conf.NOVA_WEIGHERS}
"""
_STACK = "".join(f"{name}_weight_multiplier = -1\n" for name in ("ram", "cpu", "disk"))
POLICIES = {"plugin": "", "stacking": _STOCK + _STACK, "stock": _STOCK}
LOADS = {
    # 252 vCPUs and 644 GB: at least six of the eight hosts.
    "room for all": {"tiny": 38, "small": 30, "medium": 12, "cpu": 6, "ram": 9, "large": 5},
    # 92% of the vCPUs and 95% of the RAM. A packing of all of them exists.
    "nearly full": {
        "medium": 6,
        "cpu": 9,
        "ram": 4,
        "large": 6,
        "cpu-large": 5,
        "ram-large": 5,
        "huge": 3,
    },
}


@dataclasses.dataclass(frozen=True)
class Outcome:
    load: str
    policy: str
    servers: list[dict]
    failed_claims: int
    seconds: float

    @property
    def hosts(self) -> int:
        return len(client.hosts_of(self.servers))

    @property
    def refused(self) -> list[dict]:
        return [server for server in self.servers if server["status"] != "ACTIVE"]


def measure(cloud: client.Client, load: str, policy: str, seed: int = 0) -> Outcome:
    """Boot a load, in an order given by the seed, on an empty cloud."""
    services.restart_scheduler(POLICIES[policy])
    flavors = [name for name, count in LOADS[load].items() for _ in range(count)]
    random.Random(seed).shuffle(flavors)
    placement, started = processes.LogReader("placement"), time.monotonic()
    servers = cloud.boot_many(flavors, AT_ONCE)
    conflicts = placement.find(r'"PUT /allocations/\S+" status: 409')
    return Outcome(load, policy, servers, len(conflicts), time.monotonic() - started)


def table(outcomes: Iterable[Outcome]) -> Iterator[str]:
    header = ["Load", "Policy", "Boots", "Refused", "Hosts", "Failed claims", "Seconds"]
    rows = [
        [
            o.load,
            o.policy,
            len(o.servers),
            len(o.refused),
            o.hosts,
            o.failed_claims,
            round(o.seconds),
        ]
        for o in outcomes
    ]
    return output.table_text(header, rows)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--load", choices=LOADS, action="append", help="default: all")
    parser.add_argument("--policy", choices=POLICIES, action="append", help="default: all")
    parser.add_argument("--orders", type=int, default=1, help="how many orders of arrival to try")
    args = parser.parse_args(argv)
    if not processes.family("nova"):
        sys.exit("Start the cloud first: make cloud")
    cloud, outcomes = client.Client(), []
    for load in args.load or LOADS:
        for seed in range(args.orders):
            for policy in args.policy or POLICIES:
                cloud.clear()
                outcomes.append(measure(cloud, load, policy, seed))
    cloud.clear()
    services.restart_scheduler()
    sys.stdout.writelines(table(outcomes))


if __name__ == "__main__":
    main()
