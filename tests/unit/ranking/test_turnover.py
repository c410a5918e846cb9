import pytest

from tests.unit.ranking.batches import batch, observe
from vbp_scheduler.ranking import turnover
from vbp_scheduler.ranking.ranker import Ranker

CAPACITY = [[64, 64]] * 101
FULL, EMPTY = [[64, 64]] * 100 + [[0, 0]], [[0, 0]] * 101


def after_departures():
    """Hosts 50 to 99 stay full, while 0 to 49 fill and empty several times."""
    ranker = Ranker(time_limit=60)
    observe(ranker, [[1, 1]], 100)
    for used in [EMPTY, *[EMPTY[:50] + FULL[50:], FULL] * 4]:
        ranker.rank(batch(CAPACITY, [[1, 1]], used))
    return ranker


def with_gaps(gaps):
    return [
        [64 - gap for gap in gaps[host]] if host in gaps else used for host, used in enumerate(FULL)
    ]


def test_where_vms_leave_long_lived_load_wins_over_the_tighter_fit():
    asking = batch(CAPACITY, [[1, 1]], with_gaps({10: (1, 1), 60: (3, 3)}))
    assert after_departures().rank(asking).planned.tolist() == [60]
    assert Ranker(time_limit=60).rank(asking).planned.tolist() == [10]


def test_but_not_over_a_host_whose_spare_ram_would_otherwise_be_stranded():
    asking = batch(CAPACITY, [[1, 3]], with_gaps({10: (1, 7), 60: (3, 3)}))
    assert after_departures().rank(asking).planned.tolist() == [10]


def test_a_host_is_opened_only_for_what_the_others_cannot_take():
    used = with_gaps({10: (3, 3), 60: (5, 5)})
    ranking = after_departures().rank(batch(CAPACITY, [[1, 1]] * 9, used, own=range(9)))
    assert sorted(ranking.planned) == [10] * 3 + [60] * 5 + [100]


def test_a_cloud_grows_by_what_comes_and_does_not_go():
    measured = turnover.Turnover()
    assert measured.growth == 1
    for hosts in (80, 84, 81):
        measured = measured.after(batch(CAPACITY, [[1, 1]], FULL[:hosts] + EMPTY[hosts:]))
    assert (measured.growth, measured.is_high) == (pytest.approx(1 / 4), True)


def test_hosts_that_are_listed_in_another_order_keep_their_load_and_lose_none():
    first = batch([[8]] * 3, [[1]], [[8], [0], [0]])
    second = batch([[8]] * 3, [[1]], [[0], [4], [8]])
    second.hosts.keys[:] = ["host-1", "new", "host-0"]
    measured = turnover.Turnover().after(first).after(second)
    assert measured.long_lived.tolist() == [0, 0.5, 1]
    assert (measured.arrived, measured.departed) == (0, 0)
