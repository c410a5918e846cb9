"""What the service has done and seen: said as it happens, and counted for the metrics."""

from __future__ import annotations

import collections
import logging
import threading
from collections.abc import Callable

LOG = logging.getLogger(__name__)

MIGRATION_RESULTS = ("moved", "failed")
FAILURES = ("check", "review", "load", "round", "migration", "park", "power_off", "wake", "reload")


class Journal:
    def __init__(self, say: Callable[[str], object] = LOG.info) -> None:
        self._say, self._lock = say, threading.Lock()
        self._last_failure: dict[str, str] = {}
        self.migrations = collections.Counter(dict.fromkeys(MIGRATION_RESULTS, 0))
        self.failures = collections.Counter(dict.fromkeys(FAILURES, 0))
        self.switches = collections.Counter({"parked": 0, "woken": 0})
        self.kwh_saved = 0.0
        # These are replaced whole, so a reader in another thread needs no lock.
        self.hosts: dict[str, int] = {}  # by state
        self.flavors: dict[str, int] = {}  # how many more fit
        self.gauges: dict[str, float] = {"active": 0}

    def say(self, line: str) -> None:
        with self._lock:
            self._say(line)

    def warn(self, message: str) -> None:
        LOG.warning("%s", message)

    def switched(self, host: str, how: str) -> None:
        with self._lock:
            self.switches[how] += 1
        self.say(f"{host}: {how}")

    def failed(self, kind: str, message: str) -> None:
        """Count a failure. An outage repeats one message, which is logged once."""
        with self._lock:
            self.failures[kind] += 1
            is_new, self._last_failure[kind] = self._last_failure.get(kind) != message, message
        if is_new:
            LOG.error("%s", message)

    def recovered(self, kind: str, line: str | None = None) -> None:
        """Say so, if the last attempt failed. An empty ``line`` says nothing."""
        if self._last_failure.pop(kind, None) and line != "":
            self.say(line or f"the {kind} works again")

    def set(self, **gauges: float) -> None:
        with self._lock:
            self.gauges = {**self.gauges, **gauges}

    def unset(self, *names: str) -> None:
        """Stop serving gauges whose values are no longer known."""
        with self._lock:
            self.gauges = {name: value for name, value in self.gauges.items() if name not in names}
