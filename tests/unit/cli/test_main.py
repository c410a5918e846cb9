"""The frame around the subcommands."""

import signal
import subprocess
import sys
from importlib import metadata

import pytest

from vbp_scheduler.cli import main, pack

RUN = "import sys; from vbp_scheduler.cli import main; status = main.main(sys.argv[1:]); "


def start(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_version(capsys):
    assert main.main(["--version"]) == 0
    assert capsys.readouterr().out == f"vbp {metadata.version('vbp-scheduler')}\n"


def test_without_a_command_all_are_listed(capsys):
    assert main.main([]) == 2
    assert set(main.COMMANDS) <= set(capsys.readouterr().err.split())


@pytest.mark.parametrize("command", main.COMMANDS)
def test_each_command_has_help(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main.main([command, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: vbp {command}")


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 70)])
def test_a_run_that_breaks_off_never_passes_for_a_result(monkeypatch, capsys, fault, status):
    def run(args):
        raise fault

    monkeypatch.setattr(pack, "run", run)
    assert main.main(["pack"]) == status
    assert ("Traceback" in capsys.readouterr().err) == (fault is ZeroDivisionError)


def test_a_closed_pipe_ends_quietly_and_pack_imports_nothing_of_openstack(tmp_path):
    (tmp_path / "a.vbp").write_text("1\n100\n1\n1 5000\n")
    check = "assert not {'nova', 'openstack'} & set(sys.modules); sys.exit(status)"
    with start(RUN + check, "pack", tmp_path / "a.vbp", "--format", "json") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


def test_pack_starts_without_the_planner_and_the_simulator(tmp_path):
    (tmp_path / "a.vbp").write_text("1\n100\n1\n1 5\n")
    slow = {"vbp_scheduler.migration", "vbp_scheduler.simulation", "vbp_scheduler.ranking"}
    with start(
        RUN + f"assert not {slow} & set(sys.modules)", "pack", tmp_path / "a.vbp"
    ) as process:
        assert (process.communicate()[1], process.returncode) == ("", 0)


def test_ctrl_c_does_not_wait_for_native_code():
    code = (
        "import signal; from vbp_scheduler.cli import interrupt\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "with interrupt.at_once(): print(flush=True); sum(range(2 * 10**9)); signal.pause()"
    )
    with start(code) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("", -signal.SIGINT)
