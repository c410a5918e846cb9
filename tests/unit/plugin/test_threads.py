import sys
import time

import pytest

from tests.functional import races
from vbp_scheduler.plugin.sources import threads


@pytest.mark.parametrize("computes", [False, True])
def test_a_call_gives_its_result_or_names_its_error(computes):
    pool = threads.BoundedThreads(1, computes)
    assert pool.call(lambda: 7, 60) == 7
    with pytest.raises(threads.Unavailable, match="failed: SystemExit"):
        pool.call(lambda: sys.exit(1), 60)


def test_a_full_pool_starts_no_more_threads_and_opens_again_when_one_ends():
    pool, started, released = threads.BoundedThreads(1), [], []

    def hang():
        started.append(True)
        races.wait_until(lambda: released)

    with pytest.raises(threads.Unavailable, match=r"did not answer within 0\.01 s"):
        pool.call(hang, 0.01)
    with pytest.raises(threads.Unavailable, match="has not answered 1 earlier calls"):
        pool.call(hang, 3600)
    released.append(True)
    races.wait_until(lambda: pool._jobs[0].finished)
    assert pool.call(lambda: len(started), 60) == 1


def test_a_call_waits_for_its_turn_but_not_past_its_time():
    pool, released = threads.BoundedThreads(1), []
    pool.start(lambda: races.wait_until(lambda: released), 60)
    with pytest.raises(threads.Unavailable, match="was busy"):
        pool.call(lambda: 1, 0.01)
    released.append(True)
    assert pool.call(lambda: 1, 60) == 1


def test_a_computation_that_spins_for_ever_is_ended(monkeypatch):
    monkeypatch.setattr(threads, "INTERRUPT_AFTER_S", 0)
    pool, ended, give_up = threads.BoundedThreads(2, computes=True), [], time.monotonic() + 60

    def spin():
        try:
            while time.monotonic() < give_up:
                pass
        except BaseException as error:
            ended.append(type(error))

    with pytest.raises(threads.Unavailable):
        pool.call(spin, 0.2)
    assert pool.call(lambda: 1, 60) == 1
    races.wait_until(lambda: ended)
    assert ended == [threads.Interrupted]
