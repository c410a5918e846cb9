"""Handle a signal for as long as a block runs."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def handled(number: signal.Signals, handle: Callable[[], None]) -> Iterator[None]:
    """Only the main thread can do this. In any other, the signal is left as it is."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, lambda *_: handle())
    try:
        yield
    finally:
        signal.signal(number, before)
