"""Find the header of a load table, and stream the lines below it."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator

from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import cells, columns, forms, limits
from vbp_scheduler.formats.headings import header

_TIME_HEADING = re.compile(r"(time(_?stamp)?|date(_?time)?)(_(in_)?(s|seconds|ms|utc))?")
_BLOCK = 2**21  # characters that are parsed at once


class Lines:
    """A load table whose header has been read. Its text is never in memory as a whole."""

    def __init__(self, table: forms.OpenedTable) -> None:
        self.path = table.path
        self.short_rows: list[int] = []  # those that ``record`` had to fill up
        self._lines: Iterator[tuple[int, str]] = enumerate(table.lines, table.first_row)
        self.header_row, self._header, self.separator, self.time_at = self._find_header()
        self.headings = header.split(self._header, self.separator)  # of all columns but the times
        self.time_heading = self.headings.pop(self.time_at)
        while not self.headings[-1]:
            self.headings.pop()

    def _find_header(self) -> tuple[int, str, str, int]:
        """Return the last line above the data that has a heading for times.

        Earlier ones are notes, such as "Date: 2026-01-31" and Excel's "sep=;".
        """
        top: list[tuple[int, str]] = []
        found = None
        for row, line in itertools.islice(self._lines, limits.HEADER_WITHIN):
            top.append((row, line))
            if place := _place_of_time(line):
                found = (row, line, *place)
            elif found and re.search(r"\d", "".join(header.split(line, found[2])[found[3] :][:1])):
                break
        if found:
            below = [(row, line) for row, line in top if row > found[0]]
            self._lines = itertools.chain(below, self._lines)
            return found
        for row, line in top:
            if cells.trim(line) and not line.startswith("sep="):
                cause = "no header has time_s, or Time, and then a column for each VM"
                raise BadInput(f"{cause}; found {quote(line.strip())}", self.path, row)
        raise BadInput("the file is empty", self.path, 1)

    def blocks(self) -> Iterator[tuple[list[int], list[str]]]:
        """Yield the lines that hold anything, with their numbers. Joined files repeat a header."""
        filled = re.compile(f'[^\\s"`\x1a{re.escape(self.separator)}]')
        numbers, lines, size, has_any = [], [], 0, False
        for row, line in self._lines:
            if filled.search(line) and line != self._header:
                numbers.append(row)
                lines.append(line.rstrip("\r\n"))
                size, has_any = size + len(line), True
            if size >= _BLOCK:
                yield numbers, lines
                numbers, lines, size = [], [], 0
        if lines:
            yield numbers, lines
        if not has_any:
            raise BadInput("there is no sample below the header", self.path, self.header_row)

    def record(self, row: int, line: str) -> tuple[str, list[str]]:
        """Return a line's time, and a cell for each of ``headings``."""
        width = len(self.headings) + 1
        try:
            record = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            record = []
        if not record or line.count('"') % 2:
            cause = "a quotation mark is never closed, or a cell is too long"
            raise BadInput(cause, self.path, row)
        if cells.trim("".join(record[width:])):
            cause = f"{len(record):,} cells under {width:,} headings"
            raise BadInput(f"{cause}; quote a cell that holds the separator", self.path, row)
        if len(record) < width:
            self.short_rows.append(row)
        record = record[:width] + [""] * (width - len(record))
        return cells.trim(record.pop(self.time_at)), record

    def check_size(self, row: int, series: int, times: int) -> None:
        if series * times > limits.LOAD_SAMPLES or times > limits.FILE_LINES:
            cause = f"more than {limits.LOAD_SAMPLES:,} samples or {limits.FILE_LINES:,} times"
            raise BadInput(f"{cause}; export fewer days, or a longer step", self.path, row)


def _place_of_time(line: str) -> tuple[str, int] | None:
    """Return the separator and the position of the times, if the line may be the header."""
    for separator in filter(line.__contains__, header.SEPARATORS):
        headings = header.split(line, separator)
        at = next((at for at, text in enumerate(headings) if _is_time(text)), None)
        if at is not None and sum(map(bool, headings)) > 1:
            return separator, at
    return None


def _is_time(heading: str) -> bool:
    return len(heading) < 30 and bool(_TIME_HEADING.fullmatch(columns.word(heading)))
