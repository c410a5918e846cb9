"""These tests need ``make cloud``. They delete its servers and restart its services."""

import pytest

from tests.cloud import commands
from tools.cloud import client, layout, processes, services

_FIGURES = []


@pytest.fixture(scope="session")
def admin():
    if not processes.family("nova") or layout.has_libvirt():
        pytest.exit("The cloud is not up. Run these tests with: make cloud-test", returncode=2)
    yield client.Client()
    services.restart_scheduler()


@pytest.fixture
def cloud(admin):
    """An empty cloud. It is cleared before a test, so that a failure can be looked into."""
    admin.clear()
    return admin


@pytest.fixture(scope="module")
def usual_scheduler(admin):
    services.restart_scheduler()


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
