import contextlib
import math
import random

import pytest
import stevedore
from nova.scheduler import manager

from tests.functional import log_lines
from tools.nova_in_process import Cloud, bare, settings, with_plugin
from vbp_scheduler.plugin.sources import claims


@pytest.fixture
def start(monkeypatch):
    """Return a function that starts the test's cloud, with hosts of 8 vCPUs and 8 GB."""
    # A busy test machine must not cause a time-out. A test's own nova.conf comes later, and wins.
    patient = "[vbp_scheduler]\nread_timeout = 600\ntime_limit = 600\n"
    patient += "pending_max_age = 86400\nfleet_refresh_interval = 86400\n"
    patient += "[DEFAULT]\nrpc_response_timeout = 600\n"
    monkeypatch.setattr(settings, "COMMON", settings.COMMON + patient)
    monkeypatch.setattr(claims, "LOCK_TIMEOUT_S", 600)
    monkeypatch.setattr(claims, "MAX_AGE_S", math.inf)
    monkeypatch.setattr(claims, "FRESH_S", 0)
    # Nova breaks ties by the order of a set, or at random.
    host_states = manager.SchedulerManager._get_all_host_states
    monkeypatch.setattr(
        manager.SchedulerManager,
        "_get_all_host_states",
        lambda *args: iter(sorted(host_states(*args), key=lambda host: host.nodename)),
    )
    monkeypatch.setattr(manager, "random", random.Random(0))
    with contextlib.ExitStack() as stack:

        def start(hosts="ab", conf=None, faults_expected=False):
            stack.close()  # one cloud at a time
            cloud = stack.enter_context(Cloud(with_plugin() if conf is None else conf))
            cloud.uuid = {name: cloud.add_host(name, 8, 8192) for name in hosts}
            if not faults_expected:
                # A fallback packs too, and would hide a fault from most tests.
                stack.callback(log_lines.assert_no_fallback, cloud)
            return cloud

        yield start


@pytest.fixture
def fleet(start):
    """Start a cloud of hosts with 16 shared CPUs and 64 GB, and two workers beside its own."""

    def fleet(scheduler, hardware, more_conf="", **options):
        conf = settings.for_hardware(scheduler) + more_conf
        cloud = start(hosts="", conf=conf, **options)
        cloud.conf = conf
        cloud.uuid = {n: cloud.add_host(n, 16, 64 * 1024, **each) for n, each in hardware.items()}
        cloud.workers = [bare.new_worker(cloud, conf, tracks_instances=False) for _ in range(2)]
        return cloud

    return fleet


@pytest.fixture
def faulty_solvers(tmp_path, monkeypatch):
    """Install tests/functional/faulty_solvers.py, as another package would add solvers."""
    from tests.functional import faulty_solvers

    package = tmp_path / "faulty_solvers-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty-solvers\nVersion: 1\n")
    entries = [f"{name} = {faulty_solvers.__name__}:{name}" for name in faulty_solvers.NAMES]
    (package / "entry_points.txt").write_text("\n".join(["[vbp_scheduler.solvers]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(stevedore.ExtensionManager, "ENTRY_POINT_CACHE", {})
    faulty_solvers.calls.clear()
    faulty_solvers.released.clear()
    yield faulty_solvers
    faulty_solvers.released.append(True)
