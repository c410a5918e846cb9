"""Keep a host that was just parked from being woken, unless something has happened since.

The room that should stay on is an estimate. It shifts a little as servers are moved or deleted, and
a review that was under way may count on a host that has been parked meanwhile.
"""

from __future__ import annotations

from collections.abc import Iterable, Set
from typing import NamedTuple


class Room(NamedTuple):
    """What a decision to park relies on."""

    arrivals: int  # a count of the servers that have been given room, or more room
    on: Set[str]
    idle: Set[str]  # on, and without servers


class LatelyParked:
    def __init__(self) -> None:
        self._parked: dict[str, float] = {}  # and when
        self._room = Room(0, set(), set())  # that was left on

    def note(self, hosts: Iterable[str], room: Room, now: float) -> None:
        """For hosts that are about to be parked. They are still in ``room``."""
        if chosen := set(hosts):
            self._forget_if_less(room)
            self._parked.update(dict.fromkeys(chosen, now))
            self._room = Room(room.arrivals, room.on - chosen, room.idle - chosen)

    def to_leave(self, room: Room, since: float) -> set[str]:
        """Return the hosts parked since a time, or none after a boot or any loss of room."""
        self._forget_if_less(room)
        return {host for host, time_s in self._parked.items() if time_s > since}

    def _forget_if_less(self, room: Room) -> None:
        left = self._room
        if room.arrivals != left.arrivals or not (room.on >= left.on and room.idle >= left.idle):
            self._parked.clear()
