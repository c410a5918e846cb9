"""Concurrent boots on ``make cloud``: the plugin beside stock Nova and Nova's stacking recipe.

This deletes every server of that cloud, and restarts its scheduler.
"""

from __future__ import annotations

import argparse
import dataclasses
import sys
import time
from collections.abc import Iterable, Iterator, Sequence

from tools.cloud import client, processes, services
from tools.cloud.boots import AT_ONCE, LOADS, POLICIES, shuffled
from vbp_scheduler.results.render import as_text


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
    flavors = shuffled(LOADS[load], seed)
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
    return as_text.table(header, rows)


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
