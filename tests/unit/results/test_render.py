"""One description gives the text, the JSON and the CSV."""

import json

from tests.unit.results.sample import Sample
from vbp_scheduler.results.description import Figure, HostList, ResultColumn, ResultTable
from vbp_scheduler.results.render import as_data, as_text

MOVES = [
    ResultColumn("", "Step", [1, 2]),
    ResultColumn("vm", "VM", ["a", "=b"]),
    ResultColumn("gb", "RAM", [0.5, 2], "{:.1f}".format),
    ResultColumn("id", "", ["", "7"], is_optional=True),
]
RESULT = Sample(
    figures=[
        Figure("hosts_used", "Hosts used", 5, "5 of 16"),
        Figure("seed", "", 0),
        Figure("", "Moves", 1200),
    ],
    tables=[
        ResultTable("moves", "Moves", MOVES),
        ResultTable("staying", "Staying", [ResultColumn("vm", "VM", [])]),
    ],
    host_lists=[HostList("off", "To switch off", ["h1", "h2"]), HostList("risk", "At risk", [])],
    advice=["Run it again."],
)


def test_text_has_the_parts_with_a_label_unless_they_are_empty():
    assert "".join(as_text.render(RESULT)) == (
        "Step  VM  RAM\n   1  a   0.5\n   2  =b  2.0\n\n"
        "To switch off:\n  h1, h2\n\n"
        "Hosts used:  5 of 16\nMoves:       1,200\n\n"
        "Run it again.\n"
    )


def test_json_has_the_parts_with_a_key_even_if_they_are_empty():
    assert json.loads("".join(as_data.render_json(RESULT, ["late"]))) == {
        "hosts_used": 5,
        "seed": 0,
        "off": ["h1", "h2"],
        "risk": [],
        "moves": [{"vm": "a", "gb": 0.5}, {"vm": "=b", "gb": 2, "id": "7"}],
        "staying": [],
        "warnings": ["late"],
    }


def test_csv_has_the_columns_with_a_key_and_a_label():
    assert "".join(as_data.render_csv(RESULT)) == "vm,gb\na,0.5\n'=b,2\n"


def test_a_wide_comparison_gives_each_figure_a_line():
    def lines(figures):
        columns = [ResultColumn("", f"figure {n}", [1, 2]) for n in range(figures)]
        columns.insert(0, ResultColumn("", "Policy", ["a", "b"]))
        table = ResultTable("", "Policies", columns, compares=True)
        return "".join(as_text.render(Sample(tables=[table]))).splitlines()

    assert (len(lines(10)), len(lines(11))) == (3, 12)
    assert lines(11)[0].split() == ["Policy", "a", "b"]


def test_json_has_a_line_for_each_item_whatever_the_names_hold():
    document = {"n": [1, 2], "none": [], "items": [{"vm": 'a},\n{"', "host": None}, {"vm": "}, {"}]}
    text = "".join(as_data.json_text(document))
    assert json.loads(text) == document
    assert len(text.splitlines()) == 8


def test_a_long_list_is_still_one_json_list():
    document = {"items": [{"n": n} for n in range(2500)]}
    assert json.loads("".join(as_data.json_text(document))) == document


def test_a_table_aligns_wide_letters_and_spells_out_escapes():
    lines = as_text.table(["Name", "N"], [["日本", 10], ["\x1b[1m", 5]])
    assert "".join(lines) == "Name      N\n日本     10\n\\x1b[1m   5\n"
