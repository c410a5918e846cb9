import numpy as np

from tests.unit.ranking.batches import batch, observe
from vbp_scheduler.ranking import turnover
from vbp_scheduler.ranking.ranker import Ranker

CAPACITY = [[8]] * 101
FULL, EMPTY = [[8]] * 100 + [[0]], [[0]] * 101


def after_departures(ranker):
    """Hosts 50 to 99 come into use first. Then 0 to 49 do, and empty again, and fill again."""
    observe(ranker, [[1]], 100)
    older = [[0]] * 50 + FULL[50:]
    for now, used in enumerate([EMPTY, older, FULL, older, FULL]):
        ranker.rank(batch(CAPACITY, [[1]], used, now=now))
    return ranker


def with_gaps(gaps):
    return [[used - gaps.get(host, 0)] for host, [used] in enumerate(FULL)]


def test_where_vms_leave_the_older_host_wins_over_the_tighter():
    asking = batch(CAPACITY, [[1]], with_gaps({10: 1, 60: 3}), now=9)
    assert after_departures(Ranker(time_limit=60)).rank(asking).planned.tolist() == [60]
    assert Ranker(time_limit=60).rank(asking).planned.tolist() == [10]


def test_a_large_batch_leaves_the_gaps_of_old_hosts_and_a_small_one_takes_them():
    ranker, used = after_departures(Ranker(time_limit=60)), with_gaps({60: 5, 61: 5})
    large = ranker.rank(batch(CAPACITY, [[1]] * 9, used, own=range(9), now=9))
    small = ranker.rank(batch(CAPACITY, [[1]] * 5, used, own=range(5), now=9))
    assert large.planned.tolist().count(100) == 8
    assert small.planned.tolist() == [60] * 5


def test_hosts_that_are_listed_in_another_order_keep_their_age_and_lose_no_load():
    first = batch([[8]] * 3, [[1]], [[8], [0], [0]], now=5)
    second = batch([[8]] * 3, [[1]], [[0], [4], [8]], now=7)
    second.hosts.keys[:] = ["host-1", "new", "host-0"]
    lately = turnover.Turnover().after(first).after(second)
    assert lately.in_use_since.tolist() == [np.inf, 7, 5]
    assert (lately.came, lately.went) == (0, 0)
