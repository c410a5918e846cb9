"""Time real Nova's select_destinations with the plugin's limits and without them, in turns.

The fleet is that of ``scheduler_time``, in 15 racks. Every host reports its metrics, and a tenth
are above max_load. The requests' project already has 10 servers on each host in use. Every
scheduler gets the same request on the same cloud, in an order that rotates. Times are CPU seconds.
"""

from __future__ import annotations

import argparse
import collections
import gc
import math
import random
import time
from typing import Any

from benchmarks import common
from benchmarks.plugin import scheduler_time
from tools import nova_in_process
from tools.nova_in_process import bare, direct

RACKS, SERVERS_A_HOST = 15, 10
PLAIN = "no limit"
SETTINGS: dict[str, dict[str, object]] = {
    PLAIN: {},
    "max_load, max_fill": {"max_load": 0.8, "max_fill": 0.8},
    "max_project_share, failure_domain": {"max_project_share": 0.25, "failure_domain": "rack"},
}
# name: instances in the request, other pending requests, whether in a new project and group, turns
CASES = {
    "1 instance": (1, 0, False, 24),
    "1 among 24 pending": (1, 24, False, 15),
    "20 at once": (20, 0, False, 12),
    "new project and group, 1 among 24 pending": (1, 24, True, 15),
    "new project and group, 20 at once": (20, 0, True, 12),
}
# The plugin's time limits go by the wall clock, and the metrics are written only once.
PATIENT = {"read_timeout": 600, "time_limit": 600, "pending_max_age": 3600, "load_max_age": 3600}


class Bench:
    def __init__(self, cloud: nova_in_process.Cloud, hosts: int, seed: int) -> None:
        self._cloud, self._draw = cloud, random.Random(seed)
        scheduler_time.build_fleet(cloud, hosts, self._draw)
        self._add_racks_load_and_servers([f"host-{number}" for number in range(hosts)])
        more = f"[scheduler]\nmax_placement_results = {max(hosts, 1000)}\n"
        self._confs = {
            name: nova_in_process.with_plugin(**PATIENT, fleet_refresh_interval=3600, **options)
            + more
            for name, options in SETTINGS.items()
        }
        self._workers = {name: bare.new_worker(cloud, conf) for name, conf in self._confs.items()}
        self.measure(1, 0, False, 2)  # warms the caches
        gc.freeze()  # or a full collection would fall on one scheduler, by chance

    def _add_racks_load_and_servers(self, hosts: list[str]) -> None:
        for rack in range(RACKS):
            bare.add_aggregate(str(rack), hosts[rack::RACKS], rack=str(rack))
        for number, host in enumerate(hosts):
            bare.report_load(host, 90 if number % 10 == 1 else 30)
            bare.add_instances(host, SERVERS_A_HOST * (number % 2))

    def measure(self, count: int, others: int, is_new: bool, turns: int) -> dict[str, float]:
        totals: dict[str, float] = collections.defaultdict(float)
        group = self._cloud.group("anti-affinity") if is_new else None
        project = bare.next_uuid() if is_new else "project"
        queue: list[list[direct.Server]] = []
        names = collections.deque(self._workers)
        for _ in range(turns):
            while len(queue) <= others:
                flavor = self._draw.choice(scheduler_time.FLAVORS)
                queue.append(direct.create(*flavor, count=count, group=group, project=project))
            request = queue.pop(0)
            names.rotate()
            for name in names:
                totals[name] += self._timed(name, request) / turns
                for server in request:
                    self._cloud.placement.release(server.spec.instance_uuid)
            bare.settle([server.spec for server in request])
        bare.settle([server.spec for request in queue for server in request])
        return totals

    def _timed(self, name: str, request: list[Any]) -> float:
        self._cloud.services.read_conf(self._confs[name])
        gc.collect()
        started = time.process_time()
        direct.schedule(self._workers[name], request)
        if not request[0].selections:
            raise RuntimeError(f"the scheduler with {name} refused a request: use more hosts")
        return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--turns", type=float, default=1, help="a factor on the number of turns")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    rows = []
    with nova_in_process.Cloud(nova_in_process.DEFAULTS) as cloud:
        bench = Bench(cloud, args.hosts, args.seed)
        for case in args.cases:
            count, others, is_new, turns = CASES[case]
            times = bench.measure(count, others, is_new, math.ceil(turns * args.turns))
            ratios = [f"{times[name] / times[PLAIN]:.3f}" for name in SETTINGS if name != PLAIN]
            rows.append([case, f"{times[PLAIN]:.3f}", *ratios])
        fallbacks = cloud.log.count("vbp fallback")
    common.show([f"{args.hosts} hosts", f"{PLAIN}, s", *list(SETTINGS)[1:]], rows)
    print(f"Fallbacks: {fallbacks}")


if __name__ == "__main__":
    main()
