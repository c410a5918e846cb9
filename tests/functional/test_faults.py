"""Whatever goes wrong inside the plugin, the boot goes on, packed, with a warning."""

import contextlib
import math
import time
from unittest import mock

import pytest
from oslo_config import cfg

from tests.functional import log_lines, races
from tools.nova_in_process import bare, with_plugin
from vbp_scheduler.plugin import worker as plugin_worker
from vbp_scheduler.plugin.sources import inputs, threads

GB = 1024


@pytest.mark.parametrize(
    ("target", "warning"),
    [
        ("sources.placement.get", "Placement failed"),
        ("sources.database.query_api_database", "the database failed"),
        ("translation.view.of_inputs", "planning failed"),
    ],
)
def test_a_fault_in_a_read_or_in_the_plugin_costs_no_boot(start, monkeypatch, target, warning):
    def fail(*args):
        raise ConnectionError("refused")

    monkeypatch.setattr(f"vbp_scheduler.plugin.{target}", fail)
    cloud = start(hosts="abc", faults_expected=True)
    bare.record(bare.request(1, GB))  # with another pending server, Placement is read too
    [host] = set(cloud.boot(cloud.flavor(2, GB), count=3))
    assert host is not None
    assert any(line.startswith(warning) for line in log_lines.fallbacks(cloud))


def test_when_placement_fails_and_novas_numbers_are_hidden_the_rows_rank(start, monkeypatch):
    monkeypatch.setattr("vbp_scheduler.plugin.sources.scheduler_frame.find", lambda spec: None)
    monkeypatch.setattr("vbp_scheduler.plugin.sources.placement.VERSION", "9.9")
    cloud = start(hosts="abc", faults_expected=True)
    assert cloud.boot(cloud.flavor(1, GB), host="b") == ["b"]
    assert cloud.boot(cloud.flavor(2, GB), count=2) == ["b", "b"]
    assert "planning with the compute node rows" in log_lines.fallbacks(cloud)[-1]


def test_a_solver_that_raises_is_replaced_by_best_fit(start, faulty_solvers):
    cloud = start(hosts="abc", conf=with_plugin(solver="raises"), faults_expected=True)
    cloud.placement.allocate(cloud.uuid["b"], VCPU=2)
    assert cloud.boot(cloud.flavor(2, GB), count=3) == ["b", "b", "b"]
    [warning] = log_lines.fallbacks(cloud)
    assert "a broken solver" in warning
    assert log_lines.plans(cloud)[0]["reason"] == "best fit"


def two_bare_hosts(start, **options):
    cloud = start(hosts="", faults_expected=True)
    for name in "ab":
        bare.add_host(cloud, name, 64, 64 * GB)
    bare.record(bare.request(1, GB))
    return cloud, bare.new_worker(cloud, with_plugin(**options))


@contextlib.contextmanager
def time_is_up_at_each_hang(hung):
    """End a wait when ``hung`` grows, and not before: healthy work is slow on a busy machine."""
    result, seen, jobs = threads.Job.result, [], []

    def result_unless_it_hangs(job, timeout):
        jobs.append(job)
        races.wait_until(lambda: job.finished or len(hung) > len(seen))
        seen[:] = hung
        job.deadline = -math.inf
        return result(job, timeout)

    with mock.patch.object(threads.Job, "result", result_unless_it_hangs):
        yield jobs


def test_a_solver_that_never_returns_holds_a_few_threads_and_then_no_request(
    start, faulty_solvers, monkeypatch
):
    monkeypatch.setattr(threads, "INTERRUPT_AFTER_S", math.inf)
    cloud, worker = two_bare_hosts(start, solver="hangs")
    most = plugin_worker.SOLVER_THREADS
    with time_is_up_at_each_hang(faulty_solvers.calls) as jobs:
        hosts = [bare.schedule(worker, bare.request(1, GB)) for _ in range(most + 2)]
    assert hosts[0] and all(host == hosts[0] for host in hosts)
    assert len(faulty_solvers.calls) == most
    warnings = log_lines.fallbacks(cloud)
    assert warnings[0].startswith("the solver did not answer within 601 s")
    assert warnings[-1].startswith("the solver has not answered 4 earlier calls")

    faulty_solvers.released.append(True)
    races.wait_until(lambda: all(job.finished for job in jobs))
    assert bare.schedule(worker, bare.request(1, GB))
    assert log_lines.plans(cloud)[-1]["reason"] != "best fit"


@pytest.mark.parametrize(
    ("target", "subject"),
    [
        ("sources.placement.providers_of", "Placement"),
        ("sources.database.query_api_database", "the database"),
    ],
)
def test_reads_that_hang_hold_a_few_threads_and_then_no_request(
    start, monkeypatch, target, subject
):
    hung, released = [], []

    def hang(*args):
        hung.append(args)
        while not released:
            time.sleep(0.05)
        raise TimeoutError

    monkeypatch.setattr(inputs, "READ_THREADS", 2)
    monkeypatch.setattr("vbp_scheduler.plugin.sources.claims.MAX_READS", 1)
    monkeypatch.setattr("vbp_scheduler.plugin.sources.claims.LOCK_TIMEOUT_S", 0)
    monkeypatch.setattr(f"vbp_scheduler.plugin.{target}", hang)
    cloud, worker = two_bare_hosts(start)
    try:
        with time_is_up_at_each_hang(hung):
            hosts = [bare.schedule(worker, bare.request(1, GB)) for _ in range(3)]
    finally:
        released.append(True)
    assert len(hung) == 2
    assert hosts[0] and all(host == hosts[0] for host in hosts)
    first, _, last = log_lines.fallbacks(cloud)
    assert first.startswith(f"{subject} did not answer within")
    assert last.startswith(f"{subject} has not answered 2 earlier calls")


def test_a_solve_does_not_stall_other_requests(start, faulty_solvers):
    """Under eventlet, a solver called on the request's own green thread would stop the process."""
    cloud = start(conf=with_plugin(solver="hangs_once", time_limit=600))
    slow = cloud.create(cloud.flavor(1, GB), count=2)
    races.wait_until(lambda: faulty_solvers.calls)
    assert cloud.boot(cloud.flavor(2, GB)) != [None]
    assert cloud.api.get_server(slow[0])["status"] == "BUILD"
    faulty_solvers.released.append(True)
    assert None not in cloud.hosts_of(slow)


def test_a_bad_option_stops_the_scheduler_and_is_named(start):
    cloud = start(hosts="")
    for name, value in [("solver", "none-such"), ("mode", "on"), ("time_limit", "-1")]:
        with pytest.raises(cfg.Error, match=rf"\[vbp_scheduler\] {name}: "):
            cloud.restart_scheduler(with_plugin(**{name: value}))
