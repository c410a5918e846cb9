"""Command lines that are refused before any cloud is asked."""

import pytest

from vbp_scheduler.cli import cloud_login, main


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
