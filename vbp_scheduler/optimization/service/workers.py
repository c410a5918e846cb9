"""The threads that park and wake hosts: they wait for the checks, and act only with the lock."""

from __future__ import annotations

import dataclasses
import math
import threading
from collections.abc import Callable, Mapping, Sequence

from vbp_scheduler.openstack.api import CloudError, Json
from vbp_scheduler.openstack.power import commands
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import OptimizeSettings


class _Stopped(Exception):
    """The service is ending, or has lost its lock."""


@dataclasses.dataclass(frozen=True)
class Observation:
    """What one check saw."""

    begun_s: float
    services: Mapping[str, Json]
    placing: Mapping[str, float]  # the servers that may yet be given a host, and since when


class Workers:
    def __init__(
        self, settings: OptimizeSettings, journal: Journal, holds_lock: Callable[[], bool]
    ) -> None:
        self._settings, self._journal, self._holds_lock = settings, journal, holds_lock
        self.observation, self._changed = Observation(-math.inf, {}, {}), threading.Condition()
        self._is_stopped = False
        self._commands = 0  # that are running

    def reconfigure(self, settings: OptimizeSettings) -> None:
        self._settings = settings

    def start(self, step: str, subject: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except _Stopped:
                pass
            except CloudError as error:  # a later check or review takes it up again
                self._journal.failed(step, f"cannot {subject}: {error}")

        thread = threading.Thread(target=guarded, name=subject, daemon=True)
        thread.start()
        return thread

    def observe(self, observation: Observation) -> None:
        self.observation = observation
        self.notify()

    def notify(self) -> None:
        """Have the waiting threads test their conditions again."""
        with self._changed:
            self._changed.notify_all()

    def stop(self) -> None:
        """Begin nothing more. A power command is waited for: the next copy must not race it."""
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._commands)

    # The rest is for the threads. Each ends its thread if the service is ending.

    def run(self, command: Sequence[str], host: str, ends_with_lock: bool = False) -> None:
        with self._changed:
            self.require_lock()
            self._commands += 1
        try:
            holds_lock = self._holds_lock if ends_with_lock else None
            commands.run(command, host, self._settings.command_timeout, holds_lock)
        finally:
            with self._changed:
                self._commands -= 1
                self._changed.notify_all()

    def wait(self, condition: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._is_stopped or condition())
        if self._is_stopped:
            raise _Stopped

    def wait_for_next_check(self) -> None:
        last = self.observation
        self.wait(lambda: self.observation is not last)

    def require_lock(self) -> None:
        if self._is_stopped or not self._holds_lock():
            raise _Stopped
