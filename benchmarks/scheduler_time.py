"""Time real Nova's select_destinations, claims included, with and without the plugin, in turns.

Half of the hosts are partly used, the API database holds a history of mixed flavors, and each
request has its build request. Both schedulers get the same request on the same cloud; the plugin's
placements then stay, so that the fleet keeps changing. The ratio is of total times.
"""

from __future__ import annotations

import argparse
import gc
import math
import random
import time
from typing import Any

from tools import nova_in_process
from tools.nova_in_process import bare
from vbp_scheduler.cli import output

GB = 1024
HOST_SIZES = [(64, 256 * GB, 2000), (96, 384 * GB, 3000), (128, 512 * GB, 4000)]
FLAVORS = [
    (vcpus, vcpus * gb_each * GB, disk_gb)
    for vcpus, disk_gb in [(1, 20), (2, 40), (4, 80), (8, 160), (16, 320), (32, 320)]
    for gb_each in (2, 4, 8)
]
HISTORY = 500
STOCK, PLUGIN = "Nova's defaults", "vbp-scheduler"
# name: instances in the request, other pending requests, turns on 300 hosts
CASES = {"1 instance": (1, 0, 40), "60 at once": (60, 0, 3), "1 among 24 pending": (1, 24, 20)}


def build_fleet(cloud: nova_in_process.Cloud, hosts: int, draw: random.Random) -> None:
    for number in range(hosts):
        size = draw.choice(HOST_SIZES)
        provider = bare.add_host(cloud, f"host-{number}", *size)
        if number % 2:
            vcpus, ram_mb, disk_gb = (int(total * draw.uniform(0.2, 0.8)) for total in size)
            ram_mb -= ram_mb % GB
            cloud.placement.allocate(provider, VCPU=vcpus, MEMORY_MB=ram_mb, DISK_GB=disk_gb)
            bare.report(f"host-{number}", vcpus, ram_mb)
    for flavor in draw.choices(FLAVORS, k=HISTORY):
        bare.request(*flavor)[0].create()


def timed(cloud: nova_in_process.Cloud, name: str, worker: Any, request: list[Any]) -> float:
    cloud.services.read_conf(nova_in_process.SCHEDULERS[name])
    gc.collect()
    started = time.perf_counter()
    nodes = bare.schedule(worker, request)
    seconds = time.perf_counter() - started
    if not nodes:
        raise RuntimeError(f"{name} refused a request: use more hosts")
    for spec, node in zip(request, nodes):
        if name == PLUGIN:
            bare.report(node, spec.vcpus, spec.memory_mb)
        else:
            cloud.placement.release(spec.instance_uuid)
    return seconds


def measure(
    cloud: nova_in_process.Cloud,
    workers: dict[str, Any],
    case: str,
    hosts: int,
    draw: random.Random,
) -> dict[str, float]:
    count, others, turns = CASES[case]
    turns = math.ceil(turns * min(300 / hosts, 1))
    totals = dict.fromkeys(workers, 0.0)
    queue: list[list[Any]] = []
    for _ in range(turns):
        while len(queue) <= others:
            queue.append(bare.request(*draw.choice(FLAVORS), count=count))
            bare.record(queue[-1])
        request = queue.pop(0)
        for name, worker in workers.items():
            totals[name] += timed(cloud, name, worker, request)
        bare.settle(request)
    for request in queue:
        bare.settle(request)
    return {name: total / turns for name, total in totals.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    draw = random.Random(args.seed)
    with nova_in_process.Cloud(nova_in_process.DEFAULTS) as cloud:
        build_fleet(cloud, args.hosts, draw)
        confs = nova_in_process.SCHEDULERS
        workers = {name: bare.new_worker(cloud, confs[name]) for name in (STOCK, PLUGIN)}
        first = bare.request(*FLAVORS[0])
        timed(cloud, STOCK, workers[STOCK], first)  # warms the caches that both share
        gc.freeze()  # or a full collection would fall on either scheduler, by chance
        times = {"first after a start": {n: timed(cloud, n, w, first) for n, w in workers.items()}}
        times.update({case: measure(cloud, workers, case, args.hosts, draw) for case in CASES})
        fallbacks = cloud.log.count("vbp fallback")
    rows = [
        [case, f"{each[STOCK]:.3f}", f"{each[PLUGIN]:.3f}", f"{each[PLUGIN] / each[STOCK]:.2f}"]
        for case, each in times.items()
    ]
    print(
        "".join(output.table_text([f"{args.hosts} hosts", "stock, s", "plugin, s", "ratio"], rows)),
        end="",
    )
    print(f"Fallbacks: {fallbacks}")


if __name__ == "__main__":
    main()
