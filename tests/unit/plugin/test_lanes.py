import sys
import time

import pytest

from tests.functional import races
from vbp_scheduler.plugin.sources import threads


@pytest.mark.parametrize("computes", [False, True])
def test_a_call_gives_its_result_or_names_its_error(computes):
    lane = threads.Lane(1, computes)
    assert lane.call(lambda: 7, 60) == 7
    with pytest.raises(threads.Unavailable, match="failed: SystemExit"):
        lane.call(lambda: sys.exit(1), 60)


def test_a_full_lane_starts_no_more_threads_and_opens_again_when_one_ends():
    lane, started, released = threads.Lane(1), [], []

    def hang():
        started.append(True)
        races.wait_until(lambda: released)

    with pytest.raises(threads.Unavailable, match=r"did not answer within 0\.01 s"):
        lane.call(hang, 0.01)
    with pytest.raises(threads.Unavailable, match="has not answered 1 earlier calls"):
        lane.call(hang, 3600)
    released.append(True)
    races.wait_until(lambda: lane._jobs[0].finished)
    assert lane.call(lambda: len(started), 60) == 1


def test_a_call_waits_for_its_turn_but_not_past_its_time():
    lane, released = threads.Lane(1), []
    lane.start(lambda: races.wait_until(lambda: released), 60)
    with pytest.raises(threads.Unavailable, match="was busy"):
        lane.call(lambda: 1, 0.01)
    released.append(True)
    assert lane.call(lambda: 1, 60) == 1


def test_a_computation_that_spins_for_ever_is_ended(monkeypatch):
    monkeypatch.setattr(threads, "INTERRUPT_AFTER_S", 0)
    lane, ended, give_up = threads.Lane(2, computes=True), [], time.monotonic() + 60

    def spin():
        try:
            while time.monotonic() < give_up:
                pass
        except BaseException as error:
            ended.append(type(error))

    with pytest.raises(threads.Unavailable):
        lane.call(spin, 0.2)
    assert lane.call(lambda: 1, 60) == 1
    races.wait_until(lambda: ended)
    assert ended == [threads.Interrupted]
