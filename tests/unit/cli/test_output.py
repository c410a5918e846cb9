import json
import sys

import pytest

from vbp_scheduler.cli import output, progress


def test_json_has_a_line_for_each_item_whatever_the_names_hold():
    document = {"n": [1, 2], "none": [], "items": [{"vm": 'a},\n{"', "host": None}, {"vm": "}, {"}]}
    text = "".join(output.json_text(document))
    assert json.loads(text) == document
    assert len(text.splitlines()) == 8


def test_a_long_list_is_still_one_json_list():
    document = {"items": [{"n": n} for n in range(2500)]}
    assert json.loads("".join(output.json_text(document))) == document


def test_a_table_aligns_wide_letters_and_spells_out_escapes():
    lines = output.table_text(["Name", "N"], [["日本", 10], ["\x1b[1m", 5]])
    assert "".join(lines) == "Name      N\n日本     10\n\\x1b[1m   5\n"


@pytest.fixture
def run_bar(monkeypatch, capsys):
    def run(seconds, terminal):
        clock = iter(step * seconds / 1000 for step in range(1001))
        with monkeypatch.context() as patch:
            patch.setattr(progress.time, "monotonic", clock.__next__)
            patch.setattr(sys.stderr, "isatty", lambda: terminal)
            with progress.Progress("work", 1000) as bar:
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
