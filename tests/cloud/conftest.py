"""These tests need ``make cloud``. They delete its servers and restart its services."""

import os
import subprocess

import pytest

from tools.cloud import client, layout, processes, services

_FIGURES = []


@pytest.fixture(scope="session")
def admin():
    if not processes.family("nova"):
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
    """Run a command as a user of the cloud does."""
    env = {
        "HOME": str(layout.DATA),
        "PATH": f"{layout.BIN}:{os.environ['PATH']}",
        "OS_CLIENT_CONFIG_FILE": str(layout.CLOUDS_YAML),
        "OS_CLOUD": layout.CLOUD_NAME,
    }

    def run(*command, typed=""):
        result = subprocess.run(command, env=env, input=typed, capture_output=True, text=True)
        print(result.stdout, result.stderr)
        return result

    return run


@pytest.fixture
def figures():
    """Lines to print after the tests."""
    return _FIGURES


def pytest_terminal_summary(terminalreporter):
    if _FIGURES:
        terminalreporter.section("figures")
        terminalreporter.write("".join(_FIGURES))
