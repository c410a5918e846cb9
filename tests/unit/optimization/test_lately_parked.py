import pytest

from vbp_scheduler.optimization.service.lately_parked import LatelyParked, Room


@pytest.mark.parametrize(
    ("arrivals", "on", "idle", "since", "left"),
    [
        (7, "ab", "b", 0, "c"),
        (7, "ab", "ab", 0, "c"),  # servers were moved or deleted
        (8, "ab", "b", 0, ""),  # a boot
        (7, "b", "b", 0, ""),  # a host has failed
        (7, "ab", "", 0, ""),  # the standby host has been given a server
        (7, "ab", "b", 101, ""),
    ],
)
def test_a_parked_host_is_left_off_only_while_no_room_is_lost(arrivals, on, idle, since, left):
    lately = LatelyParked()
    lately.note("c", Room(7, set("abc"), set("bc")), now=100)
    assert lately.to_leave(Room(arrivals, set(on), set(idle)), since) == set(left)
