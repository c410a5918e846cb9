"""Trim and escape the cells of CSV files.

Names are escaped with an apostrophe, because a spreadsheet would run ``=1+1`` as a formula.
"""

from __future__ import annotations

import csv
import itertools
import re
import string
from collections.abc import Iterable, Iterator, Sequence

# A name that begins with apostrophes gets one more, so that reading undoes exactly what was done.
_NEEDS_GUARD = re.compile(r"'*([-=+@\s]|(NULL|null|\\N)\Z)")
# Databases write NULLS for an empty cell. Other programs also write the rest of NONES, but those
# could be real names.
NULLS = frozenset({"NULL", "null", "\\N"})
UNKNOWN = frozenset({"N/A", "n/a"})
NONES = NULLS | UNKNOWN | {"None", "none", "Null"}
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x1a"
_PADDING = _INVISIBLE + string.whitespace + "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def trim_all(cells: Iterable[str]) -> list[str]:
    return list(map(str.strip, cells, itertools.repeat(_PADDING)))


def guard(name: str) -> str:
    return "'" + name if _NEEDS_GUARD.match(name) else name


def unguard(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _NEEDS_GUARD.match(cell) else cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Yield a CSV file in pieces. Every ``str`` is escaped, so pass signed numbers as numbers."""
    remaining = itertools.chain([header], rows)
    while block := list(itertools.islice(remaining, 500)):
        lines = _LineBuffer()
        # The writer quotes a cell with a line break only if that break is in its terminator.
        csv.writer(lines, lineterminator="\r\n").writerows(
            [guard(cell) if isinstance(cell, str) else cell for cell in row] for row in block
        )
        yield "".join([line[:-2] + "\n" for line in lines])


class _LineBuffer(list[str]):
    write = list.append
