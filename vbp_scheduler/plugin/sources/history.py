"""The recent mix of flavors: this worker's requests, and everyone's request specs."""

from __future__ import annotations

import collections
import itertools
import threading
from collections.abc import Iterator, Sequence

from vbp_scheduler.plugin.sources import database, placement, stored_specs

REMEMBERED = 20_000  # instances: twice the largest history_size
MAX_CLASSES = 32


class History:
    """Collects each new instance once, whichever way it is first heard of.

    An instance counts a second time if its stored spec turns out to have left something out.
    """

    def __init__(self, size: int, specs: stored_specs.Completer) -> None:
        self._size, self._specs = size, specs
        self._last_id = 0
        self._counted: collections.OrderedDict[str, frozenset[str]] = collections.OrderedDict()
        self._news: collections.deque[placement.Amounts] = collections.deque(maxlen=REMEMBERED)
        self._lock = threading.Lock()
        self._reading = threading.Lock()
        self.classes: tuple[str, ...] = ()  # the resource classes asked for lately
        self.affinity_members = 0  # rises when an affinity group may have got one

    def add(self, uuids: Sequence[str], demand: placement.Amounts) -> None:
        classes = frozenset(demand)
        with self._lock:
            for uuid in uuids:
                if uuid not in self._counted or self._counted[uuid] < classes:
                    self._counted[uuid] = classes
                    self._news.append(demand)
            while len(self._counted) > max(2 * self._size, len(uuids), 1000):
                self._counted.popitem(last=False)
            older = (name for name in self.classes if name not in demand)
            self.classes = (*demand, *older)[:MAX_CLASSES]

    def catch_up(self) -> None:
        """Add the request specs written since the last call: at first, the latest ``size``."""
        if not self._size or not self._reading.acquire(blocking=False):
            return
        try:
            for row_id, uuid, text in database.specs_after(self._last_id, self._size):
                if uuid not in self._counted and (stored := stored_specs.parse(text, True)):
                    self.add([uuid], self._specs.complete(stored).all_demand)
                self.affinity_members += '"affinity"' in text
                self._last_id = row_id
        finally:
            self._reading.release()

    def take_news(self) -> list[tuple[placement.Amounts, int]]:
        """Hand over (demand, count) of what was added. Takes no lock, so any thread may call."""
        return [(demand, len(list(run))) for demand, run in itertools.groupby(self._drain())]

    def _drain(self) -> Iterator[placement.Amounts]:
        try:
            while True:
                yield self._news.popleft()
        except IndexError:
            return
