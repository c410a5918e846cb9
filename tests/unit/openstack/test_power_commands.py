"""The operator's power commands."""

import os
import re
import subprocess
import sys
import tempfile

import pytest

from vbp_scheduler.openstack.power import commands


def test_a_command_gets_the_name_as_one_argument_and_no_shell(tmp_path):
    script = f"import sys; open({str(tmp_path / 'seen')!r}, 'w').write(repr(sys.argv[1:]))"
    commands.run([sys.executable, "-c", script], "rack 1; echo $HOME", timeout_s=600)
    assert (tmp_path / "seen").read_text() == repr(["rack 1; echo $HOME"])


@pytest.mark.parametrize(
    "command, timeout_s, message",
    [
        (
            [sys.executable, "-c", "exit('no route to the BMC')"],
            600,
            "status 1: no route to the BMC",
        ),
        ([sys.executable, "-c", "import signal; signal.pause()"], 0.1, "had not ended after 0.1 s"),
        (["/no/such/program"], 600, "cannot be run"),
    ],
)
def test_a_command_that_fails_says_why(command, timeout_s, message):
    with pytest.raises(commands.CommandFailed, match=re.escape(message)):
        commands.run(command, "a", timeout_s)


def test_a_full_disk_fails_a_command_like_any_other_fault(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(commands.CommandFailed, match="cannot be run"):
        commands.run(["true"], "a", 600)


def test_a_power_off_is_ended_when_the_lock_is_lost():
    with pytest.raises(commands.CommandFailed, match="lock"):
        commands.run(
            [sys.executable, "-c", "import signal; signal.pause()"], "a", 600, lambda: False
        )


def test_a_power_off_does_not_outlive_a_service_that_is_killed(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    # The command's child holds the pipe open for as long as it lives.
    command = ["sh", "-c", '(echo begun; sleep 600; echo off) > "$0" & wait']
    script = (
        "from vbp_scheduler.openstack.power import commands;"
        f"commands.run({command}, {str(fifo)!r}, 600, lambda: not print(flush=True))"
    )
    service = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE)
    with service, fifo.open() as said:
        assert said.readline() == "begun\n" and service.stdout.readline()
        service.kill()
        assert said.read() == ""
