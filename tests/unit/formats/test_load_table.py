"""The load table, as vbp, Grafana and spreadsheets write it."""

import dataclasses
import math

import numpy as np
import openpyxl
import pytest

from tests.unit.formats.reading import gzipped, read
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import reading, table_writer, tables

WEB, DB = (f"0000000{n}-aaaa-4bbb-8ccc-dddddddddddd" for n in (1, 2))
HOSTS = "name,vcpus,physical_cpus\nh,128,32\n"
VMS = f"name,vcpus,server_id\nweb,4,{WEB}\ndb,8,{DB}\n"
NOON = 1769860800  # on 31 January 2026, UTC
SERIES = {"web": [0.5, None], "db": [1.25, 3]}
REPLAY = {"use": reading.Use.REPLAY}


@pytest.fixture
def load(tmp_path):
    def run(content, vms=VMS, **options):
        path = tmp_path / "load.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path, HOSTS, vms, load=path, **options)

    return run


def series(inventory):
    cpus = inventory.cpu_samples.cpus
    return {
        name: [None if math.isnan(value) else round(value, 4) for value in cpus[row].tolist()]
        for name, row in zip(inventory.vms.names, inventory.vms.sample_row)
        if row != NO_SAMPLES
    }


def times(inventory):
    return inventory.cpu_samples.times_s.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "time_s,web,db\n-300,0.5,1.25\n0,,3\n",
        "```csv\ntime_s,web,db\n-300,0.5,1.25\n0,,3\n```\n",
        gzipped(b"time_s,db,web\n-300,1.25,0.5\n0,3,"),
        f"time_s,{WEB.upper()},DB\n0,NaN,3\n-300,0.5,1.25\n",
        "web,db,time_s\r0.5,1.25,-300\rn/a,3,0\r",
        "Load of May\nDate:;31.05.2026\n\ntime_s;web;db;\n-300;0,5;1,250;\n;;;\n0; ;3;\n",
        'time_s,web,db\n-5 min,"0,5","1,25"\n0,-,3\n',
        "time_s\tweb\tdb\r\n-300\t500m\t1.25 cores\r\n0\t\t3\r\n".encode("utf-16"),
        "time_s,web,db\n-300,0.5,1.25\ntime_s,web,db\n-300,0.5,\n0,,3\n",
    ],
)
def test_one_table_in_many_forms(load, content):
    inventory = load(content)
    assert (times(inventory), series(inventory), inventory.warnings) == ([-300, 0], SERIES, [])


@pytest.mark.parametrize(
    "content",
    [
        '\ufeff"Time","web","db"\r\n2026-01-31 12:00:00,0.500,1.25\r\n2026-01-31 12:05:00,,3',
        f'\ufeffsep=,\r\n"Time","web","db"\r\n{NOON}000,0.5,1.25\r\n{NOON + 300}000,undefined,3',
        f'"Time","{{domain=""instance-01"", uuid=""{WEB}""}}","cpu{{instance_name=""db"", '
        f'project_name=""web""}}"\n{NOON},0.5,1.25\n{NOON + 300},null,3\n',
        'sep=;\r\n"Series";"Time";"Value"\r\n"web";"2026-01-31T13:00:00+01:00";0,5\r\n'
        '"db";"2026-01-31T13:00:00+01:00";1,25\r\n"db";"2026-01-31T13:05:00+01:00";3',
        f'"Time","job","name","Value #A"\n{NOON},db,web,0.5\n{NOON},x,db,1.25\n{NOON + 300},x,db,3',
        "Timestamp,web,db\n1/31/2026 12:00 PM,0.5,1.25\n1/31/2026 12:05 PM,,3\n",
        "Time,web,db\n46053.5,0.5,1.25\n46053.503472222,,3\n",
    ],
)
def test_exports_with_dates(load, content):
    inventory = load(content)
    assert (times(inventory), series(inventory)) == ([NOON, NOON + 300], SERIES)
    assert not inventory.warnings


def test_a_workbook_may_hold_the_load(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Load")
    for row in (["time_s", "web", "db"], [0, 0.5, 1.25], [7.5, None, 3]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    inventory = read(tmp_path, HOSTS, VMS, load=tmp_path / "book.xlsx")
    assert (times(inventory), series(inventory), inventory.warnings) == ([0, 7.5], SERIES, [])


def test_a_name_in_a_windows_code_page_is_found(load):
    inventory = load("time_s,büro\n0,1\n".encode("cp1252"), vms="name,vcpus\nbüro,2\n")
    assert series(inventory) == {"büro": [1]}
    assert "read as Windows-1252" in inventory.warnings[0]


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        ("time_s,web,gone\n0,1,text\n", {"web": [1]}, "1 column(s) that match no VM's name or id"),
        ("time_s,web,db\n0,1,\n", {"web": [1]}, None),
        ("time_s,web\n0,1\n0,2\n", {"web": [2]}, "row 3: time_s '0' is also in row 2, with other"),
        (f"time_s,web,{WEB}\n0,1,2\n9,3,\n", {"web": [2, 3]}, "are for one VM and differ"),
        ("time_s,web,db\n0,1,2\n9,1\n", {"web": [1, 1], "db": [2, None]}, "row 3: 1 row(s) have"),
        (f"Time,web\n{NOON},1\n", {"web": [1]}, "choose 'Series joined by time'"),
        ("time_s,web\n0,15\n9,4\n", {"web": [4, 4]}, "row 2: 15 under 'web' is far more than"),
    ],
)
def test_what_is_odd_but_usable_gets_a_warning(load, content, expected, warning):
    inventory = load(content)
    assert series(inventory) == expected
    assert [warning in said for said in inventory.warnings] == [True] * bool(warning)


def test_the_series_of_a_vm_on_two_hosts_add_up(load):
    one, two = (f'"{{instance=""{host}"", uuid=""{WEB}""}}"' for host in "ab")
    inventory = load(f"time_s,{one},{two}\n0,2,\n1,1.5,0.5\n2,,2\n3,,\n")
    assert series(inventory) == {"web": [2, 2, 2, None]}


def test_a_name_that_two_vms_share_is_given_to_neither(load):
    vms = f"name,vcpus,server_id\nweb,4,{WEB}\nweb,4,{DB}\nlog,4,\n"
    inventory = load("time_s,web,log\n0,1,2\n", vms)
    assert series(inventory) == {"log": [2]}
    assert "whose name several VMs have: 'web'" in inventory.warnings[-1]
    for header in (f"{WEB},{DB}", "web,web (2)"):
        assert series(load(f"time_s,{header}\n0,1,2\n", vms)) == {"web": [1], "web (2)": [2]}


def test_shares_of_each_vms_size_raise_a_doubt(load):
    inventory = load("time_s,vm-0,vm-1,vm-2\n0,0.97,1,0.92\n", "count,vcpus\n3,8\n")
    assert inventory.is_in_doubt and "multiply them by the vCPUs" in inventory.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "row 1: the file is empty"),
        ("web,db\n1,2\n", "row 1: no header has time_s"),
        ("time_s,web\n\n", "row 1: there is no sample below the header"),
        ("time_s,web\n0,\n", "every cell of the VMs' columns is empty"),
        ("time_s,x,y\n0,1,1\n", "found 'x', 'y', and the VMs are 'web', 'db'"),
        ("time_s,web,db\n0,1,2\n\n9,1,busy\n", "row 4: 'busy' under 'db' is not a number"),
        ("time_s,web,db\n0,1,2\n9,-0.5,2\n", "row 3: -0.5 under 'web' is negative"),
        ("time_s,web,db\n0,1,+Inf\n", "row 2: inf under 'db' is not a number"),
        ("time_s,web,db\n0,1e50,1\n", "row 2: inf under 'web' is not a number"),
        ("time_s,web\n0,45%\n", "row 2: '45%' under 'web' is a percentage"),
        ("time_s,web,db\n0,35,60\n9,12,2\n", "row 2: 35 under 'web' is far more than the VM's 4"),
        ("time_s,web\n0,5\n9,310\n18,622\n", "row 4: 622 under 'web' is not CPUs in use: its col"),
        ("Series,Time,Value\ndb,0,1\nweb,0,-1\n", "load.csv: -1 of 'web' at '0' is negative"),
        ("time_s,web\n0,1\n,2\n", "row 3: time_s '' is empty"),
        ("time_s,web\n0,1\nTotal,1\n", "row 3: time_s 'Total' is neither seconds nor a date"),
        ("time_s,web\n0,1\n2026-01-31,1\n", "row 3: time_s '2026-01-31' and '0' cannot be"),
        ("Time,web\n01/02/2026 10:00,1\n", "is ambiguous: give --date-order"),
        ("Time,web\n1.76986E+12,1\n", "has lost its last digits in a spreadsheet"),
        ("time_s,web\n0,0,5\n", "row 2: 3 cells under 2 headings"),
        ('time_s,web\n0,"1\n9,2"\n', "row 2: a quotation mark is never closed"),
        (gzipped(b"time_s,web\n0,1\n")[:-6], "the gzip file is damaged or cut short"),
    ],
)
def test_bad_data_gets_an_error_that_names_the_cell(load, content, message):
    with pytest.raises(BadInput) as raised:
        load(content)
    assert message in str(raised.value)


DATED = "time_s,web\n2026-01-31 11:00,1\n2026-01-31 13:00,1\n"


@pytest.mark.parametrize(
    ("content", "vms", "expected"),
    [
        (DATED, "name,vcpus,created_at\nweb,1,2026-01-31 12:00\n", [-3600, 3600]),
        (DATED, f"name,vcpus,start_s,created_s\nweb,1,0,5\nb,1,60,{NOON + 60}\n", [-3600, 3600]),
        (DATED, f"name,vcpus,start_s\nweb,1,{NOON}\n", [NOON - 3600, NOON + 3600]),
        ("time_s,web\n-9,1\n9,1\n", f"name,vcpus,start_s\nweb,1,{NOON}\n", [NOON - 9, NOON + 9]),
        ("time_s,web\n-9,1\n9,1\n", "name,vcpus,created_at\nweb,1,2026-01-31\n", [-9, 9]),
        (DATED, "name,vcpus\nweb,1\n", [0, 7200]),
    ],
)
def test_a_replay_has_the_load_on_the_clock_of_its_vms(load, content, vms, expected):
    assert times(load(content, vms, **REPLAY)) == expected


def test_dates_cannot_be_lined_up_with_bare_seconds(load):
    with pytest.raises(BadInput, match="cannot be lined up"):
        load(DATED, "name,vcpus,start_s\nweb,1,60\n", **REPLAY)


def test_a_replay_warns_of_load_from_another_period(load):
    inventory = load(DATED, "name,vcpus,created_at\nweb,1,2026-03-01\n", **REPLAY)
    assert "every sample is from before the first VM starts" in inventory.warnings[0]


def test_a_wide_table_is_read_back_as_it_was_written(tmp_path):
    """It has longer lines than other tables may, and is parsed in several blocks."""
    inventory, random = read(tmp_path, HOSTS, "count,vcpus\n20000,4\n"), np.random.default_rng(0)
    cpus = random.integers(0, 4000, (20_000, 30)).astype(np.float32) / 1000
    cpus[random.random(cpus.shape) < 0.3] = np.nan
    inventory = dataclasses.replace(
        inventory,
        vms=dataclasses.replace(inventory.vms, sample_row=np.arange(20_000)),
        cpu_samples=CpuSamples(NOON + np.arange(30.0) ** 2, cpus),
    )
    hosts, vms, path = table_writer.write(tmp_path, inventory)
    again = tables.read(hosts, vms, reading.Options(load=path))
    np.testing.assert_array_equal(again.cpu_samples.cpus, cpus)
    assert (times(again), again.warnings) == (times(inventory), [])


def test_the_writer_heads_columns_by_id_and_includes_the_workloads_vms(load, tmp_path):
    both = load("time_s,web,db\n0,0.12345,2\n")
    running, deleted = (dataclasses.replace(both, vms=both.vms.take(np.array([n]))) for n in (0, 1))
    table_writer.write(tmp_path / "out", running, deleted)
    assert (tmp_path / "out/load.csv").read_text() == f"time_s,{WEB},{DB}\n0,0.123,2\n"
