"""Whatever fails in or around the plugin, later boots succeed.

A hang lasts until the test ends it, so boots that end at all show that the delay is bounded.
"""

import itertools
import os
import signal
import time

import pytest

from tests.cloud import books, faults
from tools.cloud import client, processes, services

SOURCES = ["the solver", "Placement", "the database"]


@pytest.fixture
def faulty(cloud):
    faults.use_scheduler("fleet_refresh_interval = 1")
    return cloud


def boot_some(cloud):
    """A single boot and a pair, at once. Return how many servers became ACTIVE."""
    name = f"at-{time.monotonic_ns()}"
    cloud.submit("medium", name=name)
    cloud.submit("small", name=name, min_count=2)

    def listed():
        servers = cloud.nova("GET", f"/servers?name={name}")["servers"]
        return len(servers) == 3 and servers

    servers = processes.wait_for("the servers", listed)
    return client.statuses(cloud.settled(server["id"]) for server in servers)["ACTIVE"]


def boot_during_fault(cloud, source, how):
    """Return the longest time that the plugin took."""
    log = processes.LogReader("scheduler")
    with faults.switched_on(f"{source} {how}"):
        assert boot_some(cloud) == 3, f"{source} {how}"
    said = "failed" if how == "fails" else "(?:did not answer|has not answered)"
    assert log.find(f"WARNING .* vbp fallback: {source} {said}")
    delays = [float(seconds) for seconds in log.find(r"vbp plan: .* time=([\d.]+)s")]
    assert len(delays) == 3, f"{source} {how}"
    return max(delays)


def test_boots_succeed_through_one_fault_after_another_and_then_plans_come_back(faulty, figures):
    for source, how in itertools.product(SOURCES, ("fails", "hangs")):
        delay = boot_during_fault(faulty, source, how)
        figures.append(f"When {source} {how}, the plugin takes at most {delay:.1f} s.\n")

    def is_planned_in_full():
        log = processes.LogReader("scheduler")
        assert faulty.boot("tiny")["status"] == "ACTIVE"
        return log.find(r"vbp plan: .* bound=\d") and not log.find("vbp fallback")

    assert any(is_planned_in_full() for _ in range(10))  # a busy machine may still time out


def test_a_worker_killed_during_a_burst_loses_only_the_requests_that_it_held(faulty, figures):
    """Nova does not schedule those again, with or without the plugin."""
    conductor = processes.LogReader("conductor")
    with faults.switched_on(faults.HOLD):
        burst = [faulty.submit("small") for _ in range(6)]
        workers = [worker for worker, _ in faults.held_claims(len(burst))]
        assert workers[0] in [process.pid for process in processes.family("scheduler")]
        os.kill(workers[0], signal.SIGKILL)
    killed, lost = time.monotonic(), workers.count(workers[0])
    assert boot_some(faulty) == 3
    later = time.monotonic() - killed
    ended = client.statuses(map(faulty.settled, burst))
    assert (ended["ACTIVE"], ended["ERROR"]) == (len(burst) - lost, lost)
    assert conductor.find("Failed to schedule instances: .*MessagingTimeout")
    figures.append(
        f"After a worker is killed, later boots are ACTIVE in {later:.0f} s. "
        f"The {lost} that it held end in ERROR after {time.monotonic() - killed:.0f} s.\n"
    )
    services.wait_for_scheduler()  # Nova replaces the worker
    assert boot_some(faulty) == 3
    books.assert_balanced(faulty)


def test_a_restarted_scheduler_goes_on_packing(faulty):
    faulty.boot("tiny")
    in_use = set(client.hosts_of(faulty.servers()))
    services.restart_scheduler()
    log = processes.LogReader("scheduler")
    assert faulty.boot("tiny")[client.HOST] in in_use
    assert log.find("vbp plan: ")
    assert boot_some(faulty) == 3
    books.assert_balanced(faulty)
