"""What is made of a command line before any cloud is asked."""

import argparse

import pytest

from tests.unit.migration import clouds
from vbp_scheduler.cli import cloud_login, main, maintain, maintain_cloud, output
from vbp_scheduler.migration.modes import waves
from vbp_scheduler.migration.modes.waves.schedule import Request
from vbp_scheduler.results.maintain import MaintainResult
from vbp_scheduler.solvers.budget import Budget


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--run", "true", "--hosts", "h.csv"], "--run is for a cloud, and --hosts is for tables"),
        (["--yes"], "--yes needs --run"),
        (["--abandon", "--continue"], "either --abandon or --continue"),
        (["--run", "no-such-program"], "is not a program that can be run"),
        (["--run", ""], "is not a program that can be run"),
        (["--run", "true 'open"], "cannot be split into words"),
        (["--run", "true && reboot"], "'&&' needs a shell"),
        (["--run", "true", "--config-file", "missing.conf"], "cannot be read"),
    ],
)
def test_bad_input_gets_one_line(words, message, capsys, monkeypatch):
    monkeypatch.delattr(cloud_login, "session")
    assert main.main(["maintain", *words]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_ceilings_of_the_config_file_apply_unless_options_replace_them(tmp_path, caplog):
    conf = tmp_path / "vbp.conf"
    conf.write_text(
        "[optimize]\nmax_fill = 0.7\nmax_project_share = 0.25\nfailure_domain = rack\n"
        "max_load = 0.6\nprometheus_url = https://monitor.invalid\n"
    )
    parser = argparse.ArgumentParser()
    maintain.add_arguments(parser)
    given = parser.parse_args(["--config-file", str(conf), "--max-project-share", "0.5"])
    args = maintain_cloud.with_configured_ceilings(given)
    assert (args.max_fill.share, args.max_project_share, args.failure_domain) == (0.7, 0.5, "rack")
    assert args.max_load is None
    assert "goes by bookings alone: give --load" in caplog.text
    given.load = "load.csv"
    assert maintain_cloud.with_configured_ceilings(given).max_load == 0.6


def test_a_report_of_a_cloud_names_that_as_its_source(tmp_path):
    parser = argparse.ArgumentParser()
    maintain.add_arguments(parser)
    args = parser.parse_args(["--os-cloud", "production", "--report", str(tmp_path / "r.html")])
    args.messages = argparse.Namespace(warnings=[])
    plan = waves.plan(clouds.cloud([4, 4], [1], [0]), Request([0, 1], failures=0), Budget(600))
    assert output.emit(args, MaintainResult(plan, False, maintain.speeds(args))) == 0
    assert ", from the running cloud." in (tmp_path / "r.html").read_text()
