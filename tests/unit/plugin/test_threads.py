"""A time limit here is either never reached, or it is zero, or the test's own clock reaches it."""

import sys
import time
from unittest import mock

import pytest

from tests.functional import races
from vbp_scheduler.plugin.sources import threads

NEVER = 3600


@pytest.fixture
def clock(monkeypatch):
    """It moves only when the test sets ``now``, or when the module sleeps."""
    clock = mock.Mock(now=0.0, step=0.0)
    clock.monotonic = lambda: clock.now

    def sleep(seconds):
        clock.now += clock.step
        time.sleep(seconds)

    clock.sleep = sleep
    monkeypatch.setattr(threads, "time", clock)
    return clock


@pytest.mark.parametrize("computes", [False, True])
def test_a_call_gives_its_result_or_names_its_error(computes):
    pool = threads.BoundedThreads(1, computes)
    assert pool.call(lambda: 7, NEVER) == 7
    with pytest.raises(threads.Unavailable, match="failed: SystemExit"):
        pool.call(lambda: sys.exit(1), NEVER)


def test_a_full_pool_starts_no_more_threads_and_opens_again_when_one_ends(clock):
    pool, started, released = threads.BoundedThreads(1), [], []

    def hang():
        started.append(True)
        races.wait_until(lambda: released)

    with pytest.raises(threads.Unavailable, match="did not answer within 0 s"):
        pool.call(hang, 0)
    clock.now = 1
    with pytest.raises(threads.Unavailable, match="has not answered 1 earlier calls"):
        pool.call(hang, NEVER)
    released.append(True)
    races.wait_until(lambda: pool._jobs[0].finished)
    assert pool.call(lambda: len(started), NEVER) == 1


def test_a_call_waits_for_its_turn_but_not_past_its_time(clock):
    pool, released, clock.step = threads.BoundedThreads(1), [], 1
    pool.start(lambda: races.wait_until(lambda: released), NEVER)
    with pytest.raises(threads.Unavailable, match="was busy"):
        pool.call(lambda: 1, 3)
    assert clock.now == 3
    clock.step = 0
    released.append(True)
    assert pool.call(lambda: 1, NEVER) == 1


def test_a_computation_that_spins_for_ever_is_ended_once_it_is_late_enough(clock):
    pool, spins, ended = threads.BoundedThreads(2, computes=True), [], []
    give_up = time.monotonic() + NEVER

    def spin():
        try:
            spins.append(True)
            while time.monotonic() < give_up:
                pass
        except BaseException as error:
            ended.append(type(error))

    pool.start(spin, 1)
    races.wait_until(lambda: spins)
    clock.now = 1 + threads.INTERRUPT_AFTER_S
    assert pool.call(lambda: len(ended), NEVER) == 0
    clock.now += 1
    assert pool.call(lambda: 1, NEVER) == 1
    races.wait_until(lambda: ended)
    assert ended == [threads.Interrupted]
