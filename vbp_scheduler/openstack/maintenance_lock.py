"""The lock of ``vbp maintain``. It is kept in Nova, so that runs on any machine see it.

Nova has no conditional update. So a run writes a note of its own, and holds the lock only if it
then reads no other. It renews the note as long as it lives, and a note that has stood still for a
whole term is a dead run's. On its own machine, a file lock shows at once that a run has died.
"""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterable
from typing import IO, NamedTuple

from vbp_scheduler.openstack import notes
from vbp_scheduler.openstack.api import Api, CloudError, Json, time_stamp, unix_time
from vbp_scheduler.openstack.apply import waiting

# ``maintenance.record`` keeps its notes there too.
NOTES = notes.AggregateNotes("vbp-maintenance")
# Longer rides out more of an outage of the API; shorter lets another machine resume sooner.
TERM_S = 120.0
_PREFIX = "lock:"
_RENEWAL_S = TERM_S / 12
_TRUST_S = TERM_S - 2 * _RENEWAL_S
# Clocks differ. A note that is older than this by ours need not be watched for a term.
_LONG_DEAD_S = 3600.0


class Locked(Exception):
    """Another run has the lock."""


class Holder(NamedTuple):
    token: str
    renewed_s: float
    process: str  # such as "process 4711 on controller"


def holders(aggregates: Iterable[Json]) -> list[Holder]:
    listed = []
    for key, text in NOTES.among(aggregates).items():
        stamp, _, process = text.partition(" ")
        token = key.removeprefix(_PREFIX)
        if key.startswith(_PREFIX) and token.isalnum():
            with contextlib.suppress(ValueError):  # someone else's note
                listed.append(Holder(token, unix_time(stamp), process))
    return listed


def running(aggregates: Iterable[Json]) -> Holder | None:
    """The run that has renewed its note within the last term, by this machine's clock."""
    return next((h for h in holders(aggregates) if time.time() - h.renewed_s < TERM_S), None)


class MaintenanceLock:
    """A context manager. A lock that was lost stays lost."""

    def __init__(self, api: Api) -> None:
        self._api, self._token = api, uuid.uuid4().hex
        self._impatient = api.without_patience()
        self._trusted_until, self._is_lost = -math.inf, False
        self._renewing, self._has_ended = threading.Lock(), threading.Event()
        self._file: IO[str] | None = None
        self._has_note = False

    def __enter__(self) -> MaintenanceLock:
        return self

    def __exit__(self, *_: object) -> None:
        with self._renewing:
            self._has_ended.set()
        try:
            with contextlib.suppress(CloudError):  # the next run finds that this one is dead
                if self._has_note:
                    NOTES.write(self._impatient, {_PREFIX + self._token: None})
                _remove_file(self._token)
        finally:
            if self._file:
                self._file.close()

    def take(self, on_wait: Callable[[Holder], object]) -> None:
        """Raises Locked or CloudError. ``on_wait`` is told of a run that may or may not be dead."""
        others = holders(self._api.aggregates())
        for other in others:
            self._wait_until_dead(other, on_wait)
        self._file = _lock_file(self._token)
        begun, self._has_note = time.monotonic(), True
        dead = {_PREFIX + other.token: None for other in others}
        NOTES.write(self._api, {**dead, **self._note()})
        if rival := self._rival(holders(self._api.aggregates())):
            raise Locked(_describe(rival))
        self._trusted_until = begun + _TRUST_S
        for other in others:
            _remove_file(other.token)
        threading.Thread(target=self._keep, name="maintenance lock", daemon=True).start()

    def is_held(self) -> bool:
        """Never waits for Nova."""
        is_over = self._is_lost or self._has_ended.is_set()
        return not is_over and time.monotonic() < self._trusted_until

    def require(self) -> None:
        """Call this before each change. Raises Locked, or CloudError if Nova cannot tell."""
        if not self.is_held():
            self._renew()
        if not self.is_held():
            raise Locked("the lock was lost: another run of vbp maintain may be acting")

    def end_with_all_notes(self) -> None:
        """One write ends the run and frees the lock, so no kill can come between the two."""
        with self._renewing:
            NOTES.delete(self._api)
            self._has_note = False
            self._has_ended.set()

    def _wait_until_dead(self, other: Holder, on_wait: Callable[[Holder], object]) -> None:
        def note_now() -> Holder | None:
            return next((h for h in holders(self._api.aggregates()) if h[0] == other.token), None)

        lives = _lives_here(other.token)
        if lives is None and time.time() - other.renewed_s < _LONG_DEAD_S:
            on_wait(other)
            has_changed = waiting.finish(waiting.until(lambda: note_now() != other, TERM_S))
            lives = has_changed and note_now() is not None
        if lives:
            raise Locked(_describe(other))

    def _note(self) -> dict[str, str]:
        process = f"process {os.getpid()} on {socket.gethostname()}"
        return {_PREFIX + self._token: f"{time_stamp(time.time())} {process}"}

    def _rival(self, listed: Iterable[Holder]) -> Holder | None:
        return next((holder for holder in listed if holder.token != self._token), None)

    def _keep(self) -> None:
        while not (self._has_ended.wait(_RENEWAL_S) or self._is_lost):
            with contextlib.suppress(CloudError):
                self._renew()

    def _renew(self) -> None:
        with self._renewing:
            if self._is_lost or self._has_ended.is_set():
                return
            begun, api = time.monotonic(), self._impatient
            self._is_lost = _PREFIX + self._token not in NOTES.read(api)
            if not self._is_lost:
                NOTES.write(api, self._note())
                # A rival of a holder in good standing withdraws. Otherwise it may have taken over.
                self._is_lost = not self.is_held() and bool(self._rival(holders(api.aggregates())))
            self._trusted_until = begun + _TRUST_S


def _describe(holder: Holder) -> str:
    return f"another run of vbp maintain is acting on this cloud ({holder.process})"


def _paths(token: str) -> list[str]:
    folders = ("/run/lock", tempfile.gettempdir())
    return [os.path.join(folder, f"vbp-maintain-{token}") for folder in folders]


def _lock_file(token: str) -> IO[str] | None:
    """Without a file, the next run only has to wait longer."""
    for path in _paths(token):
        with contextlib.suppress(OSError), contextlib.ExitStack() as unless_locked:
            file = unless_locked.enter_context(open(path, "x"))
            unless_locked.callback(os.unlink, path)
            fcntl.flock(file, fcntl.LOCK_EX)
            unless_locked.pop_all()
            return file
    return None


def _lives_here(token: str) -> bool | None:
    """Return None for a run of another machine."""
    for path in _paths(token):
        try:
            with open(path) as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return False
        except BlockingIOError:
            return True
        except OSError:
            continue
    return None


def _remove_file(token: str) -> None:
    for path in _paths(token):
        with contextlib.suppress(OSError):
            os.unlink(path)
