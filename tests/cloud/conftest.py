"""These tests need ``make cloud``. They delete its servers and restart its services."""

import pytest

from tests.cloud import commands
from tools.cloud import client, layout, power, processes, services

_FIGURES = []


@pytest.fixture(scope="session")
def admin():
    if not processes.family("nova") or layout.has_libvirt():
        pytest.exit("The cloud is not up. Run these tests with: make cloud-test", returncode=2)
    yield client.Client()
    services.use_scheduler()


@pytest.fixture
def cloud(admin):
    """An empty cloud with every host on. It is reset before a test, to keep a failure in view.

    A test that boots servers also chooses its scheduler, or takes ``new_cloud``.
    """
    for host in layout.COMPUTES:
        power.switch_on(host)
    admin.clear()
    return admin


@pytest.fixture
def usual_scheduler(admin):
    services.use_scheduler()


@pytest.fixture
def no_history(cloud):
    """Nova has no record of the servers of earlier tests."""
    services.nova_manage("db", "archive_deleted_rows", "--until-complete", "--purge", ok=(0, 1))


@pytest.fixture
def new_cloud(cloud, no_history):
    """For tests that count hosts: the plugin keeps room for the flavors that it remembers."""
    services.restart_scheduler()
    return cloud


@pytest.fixture
def run():
    return commands.run


@pytest.fixture
def figures():
    """Lines to print after the tests."""
    return _FIGURES


def pytest_terminal_summary(terminalreporter):
    if _FIGURES:
        terminalreporter.section("figures")
        terminalreporter.write("".join(_FIGURES))
