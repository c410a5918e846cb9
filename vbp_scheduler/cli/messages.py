"""Say warnings and errors on standard error, and keep the warnings for the JSON and the report.

A command logs its warnings before it prints its result, so that the result has them all.
"""

from __future__ import annotations

import collections
import logging
import sys

_MOST_KEPT = 1000  # a command that runs for months must not grow


class Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._warnings: collections.deque[str] = collections.deque(maxlen=_MOST_KEPT)

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings)

    def forget(self) -> None:
        """Start afresh, for a command that prints one result after another."""
        self._warnings.clear()

    def emit(self, record: logging.LogRecord) -> None:
        say(record.levelname.lower(), record.getMessage())
        if record.levelno == logging.WARNING:
            self._warnings.append(_one_line(record.getMessage()))


def say(level: str, message: str) -> None:
    print(f"vbp: {level}: {_one_line(message)}", file=sys.stderr)


def _one_line(message: str) -> str:
    return " ".join(message.splitlines())
