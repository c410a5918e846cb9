import sys

import pytest

from vbp_scheduler.cli import progress


@pytest.fixture
def run_bar(monkeypatch, capsys):
    def run(seconds, terminal):
        clock = iter(step * seconds / 1000 for step in range(1001))
        with monkeypatch.context() as patch:
            patch.setattr(progress.time, "monotonic", clock.__next__)
            patch.setattr(sys.stderr, "isatty", lambda: terminal)
            with progress.ProgressBar("work", 1000) as bar:
                for done in range(1, 1001):
                    bar.update(done)
        return capsys.readouterr().err

    return run


def test_a_short_run_shows_no_bar(run_bar):
    assert run_bar(0.5, terminal=True) == ""


def test_a_terminal_gets_one_line_that_is_erased(run_bar):
    shown = run_bar(1000, terminal=True)
    assert "work [############............]  50%  8:20 left" in shown
    assert "\n" not in shown
    assert shown.split("\r")[-2].isspace()


def test_a_log_gets_a_line_for_each_tenth(run_bar):
    assert run_bar(1000, terminal=False).count("\n") == 11
