"""Drawn tables, JSON and workbooks give the same answer as CSV, under the same limits."""

import dataclasses
import datetime
import io
import json
import sys
import zipfile

import openpyxl
import pytest

from tests.unit.formats.reading import HOSTS, contents, gzipped, read
from vbp_scheduler.cli import main
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import columns, limits, tables
from vbp_scheduler.formats.parsed_table import ParsedTable
from vbp_scheduler.formats.reading import Notes, Options, Use

VMS = "name,vcpus,ram_gb,required_traits\nweb,2,1.125,A|B\ndb,4,8,\n"
ITEMS = [
    {"name": "web", "vcpus": 2, "ram_gb": 1.125, "required_traits": ["A|B"]},
    {"ram_gb": 8, "name": "db", "vcpus": 4, "notes": {"a": 'line\n"two"'}, "host": None},
]
FORMS = {
    "the client's table": """\
+------+-------+--------+-----------------+----------+
| name | vcpus | ram_gb | required_traits | Networks |
+------+-------+--------+-----------------+----------+
| web  |     2 |  1.125 | A|B             | "a", b;  |
|      |       |        |                 | c        |
| db   |     4 |      8 |                 | None     |
+------+-------+--------+-----------------+----------+
2 rows in set (0.00 sec)
""",
    "psql": """\
 name | vcpus | ram_gb | required_traits
------+-------+--------+-----------------
 web  |     2 |  1.125 | A|B
 db   |     4 |      8 |
(2 rows)
""",
    "markdown": "|name|vcpus|ram_gb|required_traits|\n|---|--:|--:|---|\n"
    "| web | 2 | 1.125 | A|B |\n|db|4|8||\n",
    "json": json.dumps(ITEMS, indent=2),
    "json in utf-16": json.dumps(ITEMS).encode("utf-16"),
    "json lines": "\n".join(map(json.dumps, ITEMS)),
    "json in an object": gzipped(json.dumps({"servers": ITEMS}).encode()),
}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_a_form_changes_nothing(tmp_path, form):
    assert contents(read(tmp_path, vms=FORMS[form])) == contents(read(tmp_path, vms=VMS))


def test_a_servers_flavor_in_novas_json_gives_its_size(tmp_path):
    server = {
        "name": "a",
        "flavor": {"vcpus": 2, "ram": 512, "disk": 10, "ephemeral": 5, "swap": 0},
    }
    inventory = read(tmp_path, "vcpus,ram_gb,disk_gb\n8,8,80\n", json.dumps({"servers": [server]}))
    assert inventory.vms.demand.tolist() == [[2, 512, 15]]


def test_json_on_one_line_may_be_longer_than_a_line(tmp_path):
    assert len(read(tmp_path, vms=json.dumps([{"vcpus": 1}] * 30_000)).vms.names) == 30_000


@pytest.mark.parametrize(
    ("vms", "cause"),
    [
        ('[{"vcpus": 1}, {"vcpus": -1}]', "row 2: vcpus '-1' is negative"),
        ('[{"vcpus": 1},\n{"vcpus": ', "not valid JSON in the item on line 2"),
        ('[{"vcpus": 1}', "not valid JSON"),
        ('[{"vcpus": 1}, 2]', "must be an object"),
        ('[{"vcpus": 1}][{"vcpus": 1}]', "more after"),
        ('[{"a":' + "[" * 50_000, "not valid JSON"),
        ('[{"vcpus": NaN}]', "is not a number"),
        ("[]", "the list is empty"),
        ('{"servers": [{"vcpus": 1}], "servers_links": [{"rel": "next"}]}', "only one page"),
        ("- ID: 1\n  Name: a\n", "-f csv"),
        ("+---+\n| vcpus |\n+---+\n| 1 |\n| x |\n", "row 5: vcpus 'x'"),
        (saved(workbook(a=[["vcpus"], [1]]))[:-40], "the workbook is damaged"),
        (saved(workbook(a=[["vcpus"], [], [-1]])), r"vms.csv:a, row 3: vcpus '-1'"),
        (saved(workbook(a=[["vcpus"]], b=[["vcpus"]])), "write vms.csv:SHEET, with one of"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, vms, cause):
    with pytest.raises(BadInput, match=cause):
        read(tmp_path, vms=vms)


def test_one_workbook_holds_both_tables(tmp_path):
    day = datetime.datetime(2026, 3, 14)
    path = tmp_path / "cloud.xlsx"
    workbook(
        Notes=[["by hand"]],
        VMs=[
            ["Our VMs"],
            ["vcpus", "ram_gb", "created_at", "deleted_at"],
            [2, 1.125, day, day.replace(hour=2)],
        ],
        Hosts=[["name", "vcpus", "ram_gb", "enabled"], [7, 8, 16, False]],
        Later=[["vcpus"], [3]],
    ).save(path)
    inventory = tables.read(path, path, Options(use=Use.REPLAY))
    assert (inventory.hosts.names, inventory.hosts.enabled.tolist()) == (["7"], [False])
    assert (inventory.vms.demand.tolist(), inventory.vms.lifetime_s.tolist()) == (
        [[2, 1152]],
        [7200],
    )
    assert not inventory.warnings
    assert tables.read(path, f"{path}:later").vms.demand.tolist() == [[3, 0]]
    before = path.read_bytes()
    words = ["pack", "--hosts", f"{path}:Hosts", "--vms", f"{path}:VMs", "-o", str(path)]
    assert (main.main(words), path.read_bytes()) == (2, before)


def test_cells_that_only_look_filled_cast_doubt(tmp_path):
    book = workbook(VMs=[["vcpus", "zone", "VGPU"], [1, "a", "=1+1"], [1]])
    book["VMs"].merge_cells("B2:B3")
    inventory = read(tmp_path, vms=saved(book))
    assert inventory.is_in_doubt
    assert "formulas" in inventory.warnings[0] and "B2:B3" in inventory.warnings[1]


def test_the_limits_hold_for_what_a_workbook_unpacks_to(tmp_path, monkeypatch):
    data = io.BytesIO(saved(workbook(VMs=[["vcpus"], *[[]] * 2000, [1]])))
    monkeypatch.setattr(limits, "FILE_LINES", 1000)
    with pytest.raises(BadInput, match="too large"):
        read(tmp_path, vms=data.getvalue())
    monkeypatch.undo()
    with zipfile.ZipFile(data, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/padding", bytes(2**20))
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    with pytest.raises(BadInput, match="too large"):
        read(tmp_path, HOSTS, data.getvalue())


def test_without_openpyxl_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    data = saved(workbook(VMs=[["vcpus"], [1]]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(BadInput, match="pip install openpyxl"):
        read(tmp_path, vms=data)


def test_styled_empty_cells_and_missing_rows_change_nothing_but_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    for place, value in (("B2", "vcpus"), ("B3", 2), ("B7", 4)):
        book.active[place] = value
        book.active[f"XFD{place[1]}"].font = openpyxl.styles.Font(bold=True)
    assert read(tmp_path, HOSTS, saved(book)).vms.demand[:, 0].tolist() == [2, 4]
    book.active["B9"] = "many"
    with pytest.raises(BadInput, match="row 9: vcpus 'many' is not a number"):
        read(tmp_path, HOSTS, saved(book))


def test_a_sheet_with_too_many_rows_is_refused_before_they_are_parsed(tmp_path):
    kind, path = dataclasses.replace(columns.VMS, limit=3), tmp_path / "book.xlsx"
    path.write_bytes(saved(workbook(VMs=[["Made in", 2026], [], ["vcpus"], [1], [], [2], [3]])))
    assert ParsedTable(path, kind, Options(), Notes()).size == 3
    path.write_bytes(saved(workbook(VMs=[["vcpus"], [1], [2], [3], [4]])))
    with pytest.raises(BadInput, match="more than 3 VMs") as raised:
        ParsedTable(path, kind, Options(), Notes())
    assert raised.value.row is None  # parsing would have found the row


def test_a_table_may_be_pasted_with_its_markdown_fence(tmp_path):
    fenced = read(tmp_path, HOSTS, f"```csv\n{VMS}```\n")
    assert contents(fenced) == contents(read(tmp_path, HOSTS, VMS))
