"""Collect the flavors of recent requests, from this worker and from stored request specs."""

from __future__ import annotations

import collections
import itertools
import threading
from collections.abc import Iterator, Sequence

from vbp_scheduler.plugin.sources import database, placement, stored_specs

MAX_NEW = 20_000  # instances kept until the ranker takes them; twice the largest history_size
MAX_CLASSES = 32


class RequestHistory:
    """Counts each new instance once, whether a request or a stored spec shows it first.

    An instance counts a second time if its request turns out to need a class that its stored spec
    left out.
    """

    def __init__(self, size: int, specs: stored_specs.SpecCompleter) -> None:
        self._size, self._specs = size, specs
        self._last_id = 0
        self._counted: collections.OrderedDict[str, frozenset[str]] = collections.OrderedDict()
        self._new: collections.deque[placement.Amounts] = collections.deque(maxlen=MAX_NEW)
        self._lock = threading.Lock()
        self._reading = threading.Lock()
        self.classes: tuple[str, ...] = ()  # the resource classes asked for lately
        self.affinity_version = 0  # rises when an affinity group may have a new member

    def add(self, uuids: Sequence[str], demand: placement.Amounts) -> None:
        classes = frozenset(demand)
        with self._lock:
            for uuid in uuids:
                if uuid not in self._counted or self._counted[uuid] < classes:
                    self._counted[uuid] = classes
                    self._new.append(demand)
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
                self.affinity_version += '"affinity"' in text
                self._last_id = row_id
        finally:
            self._reading.release()

    def take_new(self) -> list[tuple[placement.Amounts, int]]:
        """Remove and return what was added, as pairs of a demand and a number of instances.

        It takes no lock, so the solver's threads may call it.
        """
        return [(demand, len(list(run))) for demand, run in itertools.groupby(self._drain())]

    def _drain(self) -> Iterator[placement.Amounts]:
        try:
            while True:
                yield self._new.popleft()
        except IndexError:
            return
