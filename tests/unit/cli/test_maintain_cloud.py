"""What is made of a command line before any cloud is asked."""

import argparse

import pytest

from vbp_scheduler.cli import cloud_login, main, maintain, maintain_cloud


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
