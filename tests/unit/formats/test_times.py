"""Dates, and times in other units than seconds."""

import math

import pytest

from tests.unit.formats.reading import read
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import dates
from vbp_scheduler.formats.reading import Use

AFTERNOON = 1_773_498_600  # 2026-03-14 14:30 UTC


def replay(folder, vms, **options):
    return read(folder, "name,vcpus\nh,8\n", vms, use=Use.REPLAY, **options)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-14 14:30:00",
        "2026-03-14T14:30:00Z",
        "2026-03-14T14:30:00.000000",
        "2026-03-14T14:30:00.000Z",
        "2026-03-14 15:30:00+01",
        "2026-03-14T20:00:00+05:30",
        "2026-03-14 09:30:00 -0500",
        "2026-03-14 14:30:00 +0000 UTC",
        "2026-03-14 16:30 GMT+2",
        "2026-03-14 15:30 CET",
        "2026/03/14 14:30",
        "14.03.2026 14:30",
        "14-Mar-26 14:30",
        "March 14, 2026 2:30 PM",
        "Sat, 14 Mar 2026 14:30:00 GMT",
        "46095.6041667",
        "1773498600",
        "1773498600000",
    ],
)
def test_one_moment_in_many_spellings(cell):
    assert dates.parse(cell, None) == AFTERNOON


def test_dates_become_a_workload_that_starts_at_zero(tmp_path):
    vms = replay(
        tmp_path,
        "vcpus,created_at,launched_at,deleted_at\n"
        "1,2026-03-14 15:00:00+01:00,NULL,2026-03-14T16:00:00Z\n"
        "1,2026-03-14 13:30:00,NULL,NULL\n1,2026-03-14 14:00:00,,\\N\n",
    ).vms
    assert vms.start_s.tolist() == [1800, 0, 1800]
    assert vms.lifetime_s.tolist() == [7200, math.inf, math.inf]


def test_the_order_of_day_and_month_is_shown_or_given_but_never_guessed(tmp_path):
    vms = "vcpus,Created,End\n1,03/04/2026,03/05/2026\n"
    with pytest.raises(BadInput, match=r"row 2: Created '03/04/2026' is ambiguous.*--date-order"):
        replay(tmp_path, vms)
    assert replay(tmp_path, vms, date_order="dmy").vms.lifetime_s[0] == 30 * 86400
    assert replay(tmp_path, vms + "1,03/14/2026,\n").vms.lifetime_s[0] == 86400


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("soon", "is not a date"), ("2026-02-30", "exists"), ("2026-03-14 10:00 IST", "time zone")],
)
def test_a_bad_date_stops_only_a_replay(tmp_path, cell, cause):
    vms = f"vcpus,created_at\n1,2026-03-14\n1,{cell}\n"
    with pytest.raises(BadInput, match=f"row 3: .*{cause}"):
        replay(tmp_path, vms)
    assert len(read(tmp_path, vms=vms).vms.names) == 2


def test_a_heading_or_a_cell_states_the_unit(tmp_path):
    vms = replay(tmp_path, "vcpus,start_min,Duration (hours)\n1,2,1.5\n1,30 s,2 days\n").vms
    assert (vms.start_s.tolist(), vms.lifetime_s.tolist()) == ([120, 30], [5400, 172800])


def test_dates_may_stand_under_start_s(tmp_path):
    inventory = replay(
        tmp_path, "vcpus,Born\n1,2026-03-14\n1,2026-03-15\n", columns=["Born=start_s"]
    )
    assert inventory.vms.start_s.tolist() == [0, 86400]


def test_faulty_rows_of_a_history_are_kept_with_a_warning(tmp_path):
    inventory = replay(
        tmp_path, "vcpus,created_at,deleted_at\n1,2026-03-14,2026-03-13\n1,NULL,NULL\n"
    )
    assert (inventory.vms.lifetime_s.tolist(), len(inventory.warnings)) == ([0, math.inf], 2)


def test_outside_a_replay_a_date_gives_the_age_and_deleted_vms_cast_doubt(tmp_path):
    inventory = read(tmp_path, vms="vcpus,created_at,deleted_at\n1,2026-03-14 14:30,2026-03-15\n")
    assert (inventory.vms.created_s.tolist(), inventory.is_in_doubt) == ([AFTERNOON], True)


def test_a_history_with_hosts_says_how_to_replay_it(tmp_path):
    vms = "vcpus,start_s,host\n1,100,h\n1,200,h\n"
    [warning] = replay(tmp_path, vms).warnings
    assert "host overrides start_s" in warning and "--column host=" in warning
    mended = replay(tmp_path, vms, columns=["host="])
    assert (mended.vms.host.tolist(), mended.warnings) == ([-1, -1], [])
    assert not replay(tmp_path, "vcpus,start_s,host\n1,0,h\n1,200,\n").warnings
