"""Many rankings on 8 threads of one real scheduler: is memory flat, and does each keep to itself?

Claims are skipped, so every request sees the same empty hosts. Each has its own size and count,
from which arithmetic gives the one right answer. State leaking from another request would change
that answer, or the batch in its log line.
"""

from __future__ import annotations

import argparse
import collections
import concurrent.futures
import functools
import gc
import logging
import random
import sys
from typing import Any
from unittest import mock

import psutil

from tools import nova_in_process
from tools.nova_in_process import bare
from vbp_scheduler.cli import output

HOSTS, VCPUS = 6, 16
THREADS = 8
CHECKPOINTS = 5


class Plans(logging.Handler):
    """Holds each plan line until its request has looked at it."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, str] = {}
        self.warnings = 0

    def emit(self, record: logging.LogRecord) -> None:
        self.warnings += record.levelno >= logging.WARNING
        if record.msg.startswith("vbp plan:"):
            self.lines[record.args[0]] = record.getMessage()


def is_right(worker: Any, candidates: Any, plans: Plans, seed: int) -> bool:
    draw = random.Random(seed)
    vcpus, count = draw.choice([3, 4, 5, 8, 16]), draw.randint(1, HOSTS)
    request = bare.request(vcpus, 1024, count=count)
    uuids = [spec.instance_uuid for spec in request]
    chosen = worker._schedule(request[0]._context, request[0], uuids, *candidates(vcpus), True)
    on_host = collections.Counter(choices[0].nodename for choices in chosen)
    fewest = -(-count // (VCPUS // vcpus))
    return (
        len(on_host) == fewest
        and max(on_host.values()) * vcpus <= VCPUS
        and f"instances={count} batch={count} hosts_opened={fewest} " in plans.lines.pop(uuids[0])
    )


def ask_placement(cloud: nova_in_process.Cloud, vcpus: int) -> tuple[Any, Any, str]:
    """Return the arguments that select_destinations would pass on."""
    body = cloud.placement.get(f"/allocation_candidates?resources=VCPU:{vcpus},MEMORY_MB:1024")
    by_provider = {next(iter(each["allocations"])): [each] for each in body["allocation_requests"]}
    return by_provider, body["provider_summaries"], "1.36"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rankings", type=int, default=5000)
    step = parser.parse_args().rankings // CHECKPOINTS
    plans, rows, wrong = Plans(), [], 0
    with (
        nova_in_process.Cloud(nova_in_process.DEFAULTS) as cloud,
        mock.patch("nova.scheduler.utils.claim_resources", lambda *args, **kwargs: True),
        concurrent.futures.ThreadPoolExecutor(THREADS) as pool,
    ):
        for number in range(HOSTS):
            bare.add_host(cloud, f"host-{number}", VCPUS, 64 * 1024)
        # On a busy machine a time-out would log no plan, and count as a wrong one.
        patient = nova_in_process.with_plugin(time_limit=60, read_timeout=60)
        worker = bare.new_worker(cloud, patient)
        logging.getLogger("vbp_scheduler").addHandler(plans)
        logging.getLogger("vbp_scheduler").propagate = False  # the cloud's log is in memory
        candidates = functools.cache(functools.partial(ask_placement, cloud))
        check = functools.partial(is_right, worker, candidates, plans)
        for done in range(step, step * CHECKPOINTS + 1, step):
            wrong += list(pool.map(check, range(done - step, done))).count(False)
            gc.collect()
            megabytes = psutil.Process().memory_info().rss / 2**20
            rows.append([done, f"{megabytes:.1f}", sys.getallocatedblocks(), wrong, plans.warnings])
    print(
        "".join(
            output.table_text(
                ["rankings", "resident MB", "Python blocks", "wrong", "warnings"], rows
            )
        ),
        end="",
    )
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
