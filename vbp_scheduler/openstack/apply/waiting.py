"""Wait for several things at once, without threads.

Work that waits is a generator, which yields whenever it has nothing to do but look again later.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

_Result = TypeVar("_Result")
Work = Generator[None, None, _Result]

# Short pauses notice the end of a quick migration; long ones spare the API during a slow one.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 5.0
_ENDED = object()


def until(condition: Callable[[], object], timeout_s: float) -> Work[bool]:
    """Return whether the condition came true in time."""
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        yield
    return True


def pause(idle_rounds: int) -> None:
    time.sleep(min(_FIRST_PAUSE_S * 1.2 ** min(idle_rounds, 100), _LONGEST_PAUSE_S))


def finish_all(works: Iterable[Work[None]]) -> None:
    """Take turns between these, until all have ended."""

    def in_turns() -> Work[None]:
        under_way = list(works)
        while under_way := [work for work in under_way if next(work, _ENDED) is not _ENDED]:
            yield

    finish(in_turns())


def finish(work: Work[_Result]) -> _Result:
    """Do nothing else until this work has ended."""
    idle_rounds = 0
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
        pause(idle_rounds)
        idle_rounds += 1
