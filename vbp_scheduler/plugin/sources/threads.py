"""Run work that may hang on another thread, so that the request can go on without it."""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

# A solver that is this late will not finish, and would take CPU from the scheduler for ever.
INTERRUPT_AFTER_S = 5.0


class Unavailable(Exception):
    """The work failed, took too long, or could not start.

    The message continues a sentence whose subject the caller supplies: "Placement failed: ...".
    """


class Interrupted(BaseException):
    """Raised inside a thread whose result nobody waits for any more."""


def _green_patcher() -> Any:
    """Return eventlet's patcher if it has replaced threads with green ones, or else None."""
    patcher = sys.modules.get("eventlet.patcher")
    return patcher if patcher and patcher.is_monkey_patched("thread") else None


class Job(Generic[T]):
    """One call on its own thread. Threads are never pooled, so none has to survive a fork."""

    def __init__(self, work: Callable[[], T], deadline: float, computes: bool) -> None:
        self.deadline = deadline
        self.finished = False
        self._work = work
        self._value: T
        self._error: BaseException | None = None
        # Under eventlet a computation needs a real thread, and green events cannot cross to one.
        self._done = None if computes and _green_patcher() else threading.Event()
        self._ident: int | None = None

    def start(self) -> None:
        try:
            if self._done is None:
                self._ident = _green_patcher().original("_thread").start_new_thread(self._run, ())
            else:
                thread = threading.Thread(target=self._run, name="vbp-scheduler", daemon=True)
                thread.start()
                self._ident = thread.ident
        except RuntimeError as error:
            self._error, self.finished = error, True

    def _run(self) -> None:
        try:
            self._value = self._work()
        except BaseException as error:
            self._error = error
        finally:
            self.finished = True
            if self._done:
                self._done.set()

    def result(self, timeout: float) -> T:
        if self._done is None:
            _poll(lambda: self.finished, self.deadline)
        elif not self.finished:
            self._done.wait(max(self.deadline - time.monotonic(), 0))
        if not self.finished:
            raise Unavailable(f"did not answer within {timeout:g} s")
        if self._error is not None:
            raise Unavailable(f"failed: {self._error!r}") from self._error
        return self._value

    def interrupt(self) -> None:
        """End the thread at its next line of Python. A call into C cannot be cut short."""
        if self._ident is not None and not self.finished:
            ident, self._ident = ctypes.c_ulong(self._ident), None
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(Interrupted))


class BoundedThreads:
    """Runs one kind of work on at most ``width`` threads, counting those that hang.

    Set ``computes`` for work that does no I/O. It then gets a real thread under eventlet, and is
    interrupted if it runs far too long.
    """

    def __init__(self, width: int, computes: bool = False) -> None:
        self._width = width
        self._computes = computes
        self._jobs: list[Job] = []
        self._lock = threading.Lock()

    def call(self, work: Callable[[], T], timeout: float) -> T:
        """Return the work's result within ``timeout`` seconds, or raise Unavailable."""
        return self.start(work, timeout).result(timeout)

    def start(self, work: Callable[[], T], timeout: float) -> Job[T]:
        job = Job(work, time.monotonic() + timeout, self._computes)
        if not _poll(lambda: self._admit(job), job.deadline):
            raise Unavailable(f"was busy with other requests for {timeout:g} s")
        job.start()
        return job

    def _admit(self, job: Job) -> bool:
        """Add the job if a thread is free. Raise Unavailable if all threads are overdue."""
        now = time.monotonic()
        with self._lock:
            self._jobs = [other for other in self._jobs if not other.finished]
            late = [other for other in self._jobs if other.deadline < now]
            for other in late:
                if self._computes and now - other.deadline > INTERRUPT_AFTER_S:
                    other.interrupt()
            if len(late) >= self._width:
                raise Unavailable(f"has not answered {len(late)} earlier calls")
            if len(self._jobs) >= self._width:
                return False
            self._jobs.append(job)
            return True


def _poll(is_ready: Callable[[], bool], deadline: float) -> bool:
    pause = 0.0005
    while not is_ready():
        if time.monotonic() >= deadline:
            return False
        time.sleep(pause)
        pause = min(pause * 1.5, 0.01)
    return True
