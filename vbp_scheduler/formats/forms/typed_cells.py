"""Write the typed values of JSON and workbooks as the cells of CSV."""

from __future__ import annotations

import datetime
import decimal
import re
from collections.abc import Iterable

from vbp_scheduler.errors import BadInput, Path
from vbp_scheduler.formats import limits, numbers, text

_NEEDS_QUOTES = re.compile('[,"]')
_LINE_BREAKS = re.compile(r"[\r\n\0]")


class LineMaker:
    """Makes lines of CSV, within the limits of a file."""

    def __init__(self, path: Path) -> None:
        self._path, self._count, self._size = path, 0, 0

    def make(self, values: Iterable[object], row: int | None = None) -> str:
        line = csv_line(map(_cell, values))
        self._count = row or self._count + 1
        self._size += len(line)
        if len(line) > limits.LINE_BYTES:
            cause = f"the row is longer than {limits.LINE_BYTES:,} characters"
            raise BadInput(cause, self._path, self._count)
        text.check_size(self._path, self._count, self._size)
        return line


def csv_line(cells: Iterable[str]) -> str:
    return ",".join(map(_quoted, cells)) + "\n"


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _LINE_BREAKS.sub(" ", value)
    if value is None:
        return ""
    if isinstance(value, float):
        # A spreadsheet shows 15 digits: 0.1 + 0.2 is 0.3 there.
        return numbers.unambiguous(f"{value:.15g}")
    if isinstance(value, decimal.Decimal):
        return numbers.unambiguous(str(value))
    if isinstance(value, datetime.timedelta):
        return f"{_cell(value.total_seconds())} s"
    if isinstance(value, list):  # such as traits
        return " ".join(map(_cell, value))
    return str(value)
