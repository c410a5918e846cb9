import contextlib

import pytest
import stevedore

from tests.functional import log_lines
from tools.nova_in_process import Cloud, settings, with_plugin


@pytest.fixture
def start(monkeypatch):
    """Return a function that starts the test's cloud, with hosts of 8 vCPUs and 8 GB."""
    # A busy test machine must not cause a time-out. A test's own nova.conf comes later, and wins.
    patient = "[vbp_scheduler]\nread_timeout = 60\ntime_limit = 60\n"
    monkeypatch.setattr(settings, "COMMON", settings.COMMON + patient)
    with contextlib.ExitStack() as stack:

        def start(hosts="ab", conf=None, faults_expected=False):
            cloud = stack.enter_context(Cloud(with_plugin() if conf is None else conf))
            cloud.uuid = {name: cloud.add_host(name, 8, 8192) for name in hosts}
            if not faults_expected:
                # A fallback packs too, and would hide a fault from most tests.
                stack.callback(log_lines.assert_no_fallback, cloud)
            return cloud

        yield start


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
