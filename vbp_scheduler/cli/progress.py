"""A progress bar on standard error, shown only once a run turns out to be long."""

from __future__ import annotations

import math
import shutil
import sys
import time

_QUIET_S = 1.0
_REDRAW_S = 0.1
_LOG_EVERY_S = 5.0
_BAR = 24


class ProgressBar:
    """``with ProgressBar("vbp", total) as bar: bar.update(done)``, as often as you like.

    A terminal gets one line that is redrawn and then erased. A file or pipe gets a line for each
    tenth of the work, and at most one in five seconds.
    """

    def __init__(self, label: str, total: float) -> None:
        self._label, self._total = label, total
        self._terminal = sys.stderr.isatty()
        self._started = time.monotonic()
        self._due = self._started + (_QUIET_S if self._terminal else _LOG_EVERY_S)
        self._tenth_shown = -1
        self._drawn = 0

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            print("\r" + " " * self._drawn, end="\r", file=sys.stderr, flush=True)

    def update(self, done: float) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        share = min(done / self._total, 1.0) if self._total else 1.0
        if self._terminal:
            line = self._line(share, now)[: shutil.get_terminal_size().columns - 1]
            print("\r" + line.ljust(self._drawn), end="", file=sys.stderr, flush=True)
            self._drawn, self._due = len(line), now + _REDRAW_S
        elif int(share * 10) > self._tenth_shown:
            print(self._line(share, now), file=sys.stderr, flush=True)
            self._tenth_shown, self._due = int(share * 10), now + _LOG_EVERY_S

    def _line(self, share: float, now: float) -> str:
        line = f"{self._label} [{'#' * int(share * _BAR):.<{_BAR}}] {int(share * 100):3}%"
        if not share:
            return line
        minutes, seconds = divmod(math.ceil((now - self._started) * (1 / share - 1)), 60)
        return f"{line}  {minutes}:{seconds:02} left"
