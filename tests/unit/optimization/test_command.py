"""What ``vbp optimize`` does before it reaches a cloud."""

import json
import os
import socket
import time

import pytest

from vbp_scheduler.cli import main


@pytest.fixture
def optimize(tmp_path, monkeypatch, capsys):
    """The cloud "down" is a port of this test's own, on which nothing listens."""
    import openstack.config.loader

    for name in [name for name in os.environ if name.startswith("OS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(openstack.config.loader, "CONFIG_FILES", [str(tmp_path / "clouds.yaml")])

    def run(*flags, conf=""):
        (tmp_path / "vbp.conf").write_text(f"[optimize]\n{conf}\n")
        status = main.main(["optimize", f"--config-file={tmp_path / 'vbp.conf'}", *flags])
        return status, capsys.readouterr().err

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        auth = {"auth_url": url, "username": "u", "password": "p", "project_id": "1"}
        (tmp_path / "clouds.yaml").write_text(json.dumps({"clouds": {"down": {"auth": auth}}}))
        yield run


def test_a_power_command_that_does_not_exist_is_refused_at_the_start(optimize):
    status, said = optimize("--os-cloud=down", conf="power_on_command = /no/such/program on")
    assert status == 2 and "/no/such/program is not a program" in said


@pytest.mark.parametrize("flags", [("--os-cloud=down", "--once"), ("--os-cloud=misspelt",)])
def test_a_single_run_on_a_cloud_that_is_down_ends_as_does_a_service_without_a_cloud(
    optimize, flags
):
    status, said = optimize(*flags)
    assert status == 2 and "cannot log in" in said


def test_the_service_waits_for_a_cloud_that_is_down(optimize, monkeypatch):
    pauses = []

    def pause(seconds):
        pauses.append(seconds)
        if pauses.count(7) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(time, "sleep", pause)
    status, said = optimize("--os-cloud=down", conf="check_interval = 7")
    assert status == main.INTERRUPTED and "cannot log in" in said
