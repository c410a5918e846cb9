"""Time real Nova's select_destinations, claims included, with and without the plugin, in turns.

Half of the hosts are partly used, the API database holds a history of mixed flavors, and each
request has its build request. Both schedulers get the same request on the same cloud; the plugin's
placements then stay, so that the fleet keeps changing. The ratio is of total times.

With --pinned, hosts have two NUMA cells, flavors have dedicated CPUs, and both schedulers run
NUMATopologyFilter. --cpu-time counts the process's CPU time, for a machine that has other work.
"""

from __future__ import annotations

import argparse
import gc
import math
import random
import time
from typing import Any

from tools import nova_in_process
from tools.nova_in_process import bare, direct, settings
from vbp_scheduler.results.render import as_text

GB = 1024
HOST_SIZES = [(64, 256 * GB, 2000), (96, 384 * GB, 3000), (128, 512 * GB, 4000)]
FLAVORS = [
    (vcpus, vcpus * gb_each * GB, disk_gb)
    for vcpus, disk_gb in [(1, 20), (2, 40), (4, 80), (8, 160), (16, 320), (32, 320)]
    for gb_each in (2, 4, 8)
]
HISTORY = 500
PINNED = {"hw:cpu_policy": "dedicated"}
TWO_CELLS = {**PINNED, "hw:numa_nodes": "2"}
STOCK, PLUGIN = "Nova's defaults", "vbp-scheduler"
# name: instances in the request, other pending requests, turns on 300 hosts
CASES = {"1 instance": (1, 0, 40), "60 at once": (60, 0, 3), "1 among 24 pending": (1, 24, 20)}


def build_fleet(
    cloud: nova_in_process.Cloud, hosts: int, draw: random.Random, pinned: bool = False
) -> None:
    """Add the hosts, of which every second is partly used, and the history of requests."""
    specs = PINNED if pinned else {}
    cpus = "PCPU" if pinned else "VCPU"
    for number in range(hosts):
        name, size = f"host-{number}", draw.choice(HOST_SIZES)
        provider = bare.add_host(cloud, name, *size, pinned=pinned)
        if number % 2:
            vcpus, ram_mb, disk_gb = (int(total * draw.uniform(0.2, 0.8)) for total in size)
            vcpus, ram_mb = vcpus - vcpus % 2 * pinned, ram_mb - ram_mb % GB
            used = {cpus: vcpus, "MEMORY_MB": ram_mb, "DISK_GB": disk_gb}
            cloud.placement.allocate(provider, None, **used)
            [spec] = direct.specs(vcpus, ram_mb, specs=specs and TWO_CELLS)
            bare.report(name, vcpus, ram_mb, spec.numa_topology)
    for flavor in draw.choices(FLAVORS, k=HISTORY):
        direct.specs(*flavor, specs=specs)[0].create()


class Bench:
    def __init__(self, cloud: nova_in_process.Cloud, args: argparse.Namespace) -> None:
        self._cloud, self._args, self._draw = cloud, args, random.Random(args.seed)
        self._clock = time.process_time if args.cpu_time else time.perf_counter
        self._specs = PINNED if args.pinned else {}
        confs = {name: nova_in_process.SCHEDULERS[name] for name in (STOCK, PLUGIN)}
        if args.pinned:
            confs = {STOCK: settings.for_hardware("stock"), PLUGIN: settings.for_hardware("plugin")}
        more = f"[scheduler]\nmax_placement_results = {max(args.hosts, 1000)}\n"
        if args.cpu_time:  # the plugin's time limits go by the wall clock
            more += "[vbp_scheduler]\nread_timeout = 600\nfleet_refresh_interval = 300\n"
        self._confs = {name: conf + more for name, conf in confs.items()}
        build_fleet(cloud, args.hosts, self._draw, args.pinned)
        self._workers = {name: bare.new_worker(cloud, conf) for name, conf in self._confs.items()}

    def first_request(self) -> dict[str, float]:
        request = direct.specs(*FLAVORS[0], specs=self._specs)
        self._timed(STOCK, request)  # warms the caches that both share
        gc.freeze()  # or a full collection would fall on either scheduler, by chance
        return {name: self._timed(name, request) for name in self._workers}

    def measure(self, case: str) -> dict[str, float]:
        count, others, turns = CASES[case]
        turns = math.ceil(turns * min(300 / self._args.hosts, 1) * self._args.turns)
        totals = dict.fromkeys(self._workers, 0.0)
        queue: list[list[Any]] = []
        for _ in range(turns):
            while len(queue) <= others:
                flavor = self._draw.choice(FLAVORS)
                queue.append(direct.specs(*flavor, count=count, specs=self._specs))
                bare.record(queue[-1])
            request = queue.pop(0)
            for name in self._workers:
                totals[name] += self._timed(name, request)
            bare.settle(request)
        for request in queue:
            bare.settle(request)
        return {name: total / turns for name, total in totals.items()}

    def _timed(self, name: str, request: list[Any]) -> float:
        self._cloud.services.read_conf(self._confs[name])
        gc.collect()
        started = self._clock()
        nodes = bare.schedule(self._workers[name], request)
        seconds = self._clock() - started
        if not nodes:
            raise RuntimeError(f"{name} refused a request: use more hosts")
        for spec, node in zip(request, nodes):
            if name == PLUGIN:
                bare.report(node, spec.vcpus, spec.memory_mb, spec.numa_topology)
            else:
                self._cloud.placement.release(spec.instance_uuid)
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pinned", action="store_true")
    parser.add_argument("--cpu-time", action="store_true")
    parser.add_argument("--turns", type=float, default=1, help="a factor on the number of turns")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    with nova_in_process.Cloud(nova_in_process.DEFAULTS) as cloud:
        bench = Bench(cloud, args)
        times = {"first after a start": bench.first_request()}
        times.update({case: bench.measure(case) for case in args.cases})
        fallbacks = cloud.log.count("vbp fallback")
    rows = [
        [case, f"{each[STOCK]:.3f}", f"{each[PLUGIN]:.3f}", f"{each[PLUGIN] / each[STOCK]:.2f}"]
        for case, each in times.items()
    ]
    heading = [f"{args.hosts} hosts", "stock, s", "plugin, s", "ratio"]
    print("".join(as_text.table(heading, rows)), end="")
    print(f"Fallbacks: {fallbacks}")


if __name__ == "__main__":
    main()
