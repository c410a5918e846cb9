"""A burst on real Nova, while the compute node rows are fresh and while they are stale.

Fresh: each server is built before the next is scheduled. Stale: no compute service hears of any
build until all are scheduled, so every row still says that its host is empty.
"""

from __future__ import annotations

import argparse
import functools
import random
import time
from collections.abc import Callable, Sequence
from unittest import mock

from tools import nova_in_process, workloads
from tools.workloads import GB, Size
from vbp_scheduler.cli import output

HOST = (32, 96 * GB)
HOSTS = 12
FLAVORS = [(1, 2), (2, 4), (2, 16), (4, 8), (4, 32), (8, 16), (8, 32), (16, 16), (16, 64)]


def boot_on_stale_rows(cloud: nova_in_process.Cloud, sizes: Sequence[Size]) -> list[str | None]:
    compute_api = type(cloud.services.conductor.manager.compute_task_mgr.compute_rpcapi)
    build = compute_api.build_and_run_instance
    builds: dict[str, Callable[[], None]] = {}

    def postpone(*args, **kwargs) -> None:
        builds[kwargs["instance"].uuid] = functools.partial(build, *args, **kwargs)

    with cloud.holding() as held:
        servers = [cloud.create(cloud.flavor(*size))[0] for size in sizes]
    with mock.patch.object(compute_api, "build_and_run_instance", postpone):
        for server, release in zip(servers, held):
            release()
            while server not in builds and cloud.api.get_server(server)["status"] != "ERROR":
                time.sleep(0.05)
    for start_build in builds.values():
        start_build()
    return cloud.hosts_of(servers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=int, default=36)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    drawn = random.Random(args.seed).choices(FLAVORS, k=args.servers)
    sizes = [(vcpus, gb * GB) for vcpus, gb in drawn]
    rows = []
    for name in ("Nova's stacking", "vbp-scheduler"):
        for state, boot in (("fresh", workloads.boot_together), ("stale", boot_on_stale_rows)):
            with nova_in_process.Cloud(nova_in_process.SCHEDULERS[name]) as cloud:
                for number in range(HOSTS):
                    cloud.add_host(f"host-{number}", *HOST)
                hosts = boot(cloud, sizes)
            rows.append([name, state, len(set(hosts) - {None}), hosts.count(None)])
    print("".join(output.table_text(["scheduler", "rows", "hosts used", "ERROR"], rows)), end="")
    least = max(-(-sum(column) // total) for column, total in zip(zip(*sizes), HOST))
    print(f"No packing uses fewer than {least} hosts.")


if __name__ == "__main__":
    main()
