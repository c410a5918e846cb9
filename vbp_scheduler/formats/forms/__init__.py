"""Open a table of any form as lines of CSV, so that one reader and one set of limits serve all.

Start with ``open_table`` below. Each module turns one form into CSV.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator

from vbp_scheduler.errors import Path
from vbp_scheduler.formats import columns, limits, text
from vbp_scheduler.formats.forms import box_table, json_table, workbook
from vbp_scheduler.formats.reading import Notes

_FENCE = "```"  # around a table that was copied from Markdown


@dataclasses.dataclass(frozen=True)
class OpenedTable:
    path: Path  # for messages: with the sheet's name, if it has one
    lines: Iterator[str]
    first_row: int = 1  # the number of the first line
    wraps: bool = False  # whether a long cell goes on in the next line
    rows_with_numbers: int = 0  # at least this many, if that is known before they are read


def open_table(
    path: Path, kind: columns.TableKind, code_page: str | None, notes: Notes
) -> OpenedTable:
    file, sheet = workbook.split(path)
    data = text.read_bytes(file)
    if sheet or workbook.matches(data):
        where, rows, filled = workbook.lines(file, data, sheet, kind, notes)
        return OpenedTable(where, rows, rows_with_numbers=filled)
    lines = text.decode(path, data, code_page, notes.warnings)
    if json_table.matches(lines):
        return OpenedTable(path, json_table.lines(path, lines.read(), kind), first_row=0)
    text.check_lines(path, data)
    top = list(itertools.islice(lines, limits.HEADER_WITHIN))
    whole: Iterator[str] = itertools.chain(top, lines)
    if any(line.startswith(_FENCE) for line in top[:1]):
        whole = ("\n" if line.startswith(_FENCE) else line for line in whole)
    if box_table.matches(top):
        return OpenedTable(path, box_table.lines(whole), wraps=True)
    return OpenedTable(path, whole)


@contextlib.contextmanager
def stream_table(
    path: Path, kind: columns.TableKind, code_page: str | None, notes: Notes
) -> Iterator[OpenedTable]:
    """Open CSV of any size, or a workbook."""
    name, sheet = workbook.split(path)
    with text.opened(name) as file:
        start = file.read(limits.LINE_BYTES)
        if sheet or workbook.matches(start):
            yield open_table(path, kind, code_page, notes)
        else:
            yield OpenedTable(path, text.stream(path, file, start, code_page, notes.warnings))
