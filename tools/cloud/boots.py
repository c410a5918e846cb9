"""Loads of concurrent boots, and the schedulers to try them under."""

from __future__ import annotations

import dataclasses
import random
import time
from collections.abc import Iterable, Iterator

from tools.cloud import client, processes, services
from vbp_scheduler.check import nova_conf
from vbp_scheduler.results.render import as_text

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
    return as_text.table(header, rows)
