"""Stream a load table into numbers. Its text is never in memory as a whole."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import Series
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import cells, columns, forms, limits, reading
from vbp_scheduler.formats.headings import header

_TIME_HEADING = re.compile(r"(time(_?stamp)?|date(_?time)?)(_(in_)?(s|seconds|ms|utc))?")
_GAPS = {"", "-", "nan", "na", "#n/a", "undefined", "no data", *map(str.lower, cells.NONES)}
# Grafana's formatted values may have a unit. Kubernetes users write 0.25 CPUs as 250m.
_WITH_UNIT = re.compile(r"(.*?)\s*(m?)(?:v?cpus?|cores?)?", re.I)
_BLOCK = 2**21  # characters that are parsed at once


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """The columns that were asked for, with the rows in the file's order."""

    path: Path
    time_heading: str
    times: Sequence[str]
    rows: Sequence[int]  # the number in the file of each time's row
    headings: Sequence[str]
    cpus: Series  # a row per heading and a column per time; nan for a gap

    def error(self, time: int, cause: str) -> BadInput:
        return BadInput(cause, self.path, self.rows[time])

    def cell_error(self, column: int, time: int, cause: str) -> BadInput:
        value = np.format_float_positional(self.cpus[column, time], trim="-")
        return self.error(time, f"{value} under {quote(self.headings[column])} {cause}")


@contextlib.contextmanager
def opened(path: Path, code_page: str | None, notes: reading.Notes) -> Iterator[LoadFile]:
    with forms.stream_table(path, columns.LOAD, code_page, notes) as table:
        yield LoadFile(table.path, enumerate(table.lines, table.first_row))


class LoadFile:
    """A load table whose header has been read."""

    def __init__(self, path: Path, lines: Iterator[tuple[int, str]]) -> None:
        self.path, self._lines = path, lines
        self.header_row, self._separator, headings, self._time_at = self._find_header()
        self.time_heading = headings.pop(self._time_at)
        while headings and not headings[-1]:
            headings.pop()
        self.headings = headings  # of all columns but the times

    def _find_header(self) -> tuple[int, str, list[str], int]:
        first = None
        for row, line in itertools.islice(self._lines, limits.HEADER_WITHIN):
            if cells.trim(line) and not line.startswith("sep="):
                first = first or (row, line)
            for separator in filter(line.__contains__, header.SEPARATORS):
                headings = header.split(line, separator)
                at = next((at for at, text in enumerate(headings) if _is_time(text)), None)
                if at is not None and sum(map(bool, headings)) > 1:
                    return row, separator, headings, at
        if first is None:
            raise BadInput("the file is empty", self.path, 1)
        cause = "no header has time_s, or Time, and then a column for each VM"
        raise BadInput(f"{cause}; found {quote(first[1].strip())}", self.path, first[0])

    def read(self, wanted: model.Ints) -> Grid:
        """Read the rest of the file, and keep the columns at these positions of ``headings``."""
        times: list[str] = []
        rows: list[int] = []
        blocks = []
        for numbers, lines in self._blocks():
            block_times, values = self._quickly(lines, wanted) or self._carefully(
                numbers, lines, wanted
            )
            times += block_times
            rows += numbers
            blocks.append(values)
            if len(rows) * len(wanted) > limits.LOAD_SAMPLES or len(rows) > limits.FILE_LINES:
                cause = f"more than {limits.LOAD_SAMPLES:,} samples or {limits.FILE_LINES:,} rows"
                raise BadInput(f"{cause}; export fewer days, or a longer step", self.path, rows[-1])
        if not rows:
            raise BadInput("there is no sample below the header", self.path, self.header_row)
        cpus = np.empty((len(wanted), len(rows)), dtype=np.float32)
        np.concatenate([block.T for block in blocks], axis=1, out=cpus)
        headings = [self.headings[at] for at in wanted.tolist()]
        return Grid(self.path, self.time_heading, times, rows, headings, cpus)

    def _blocks(self) -> Iterator[tuple[list[int], list[str]]]:
        """Yield the lines that hold anything, with their numbers."""
        filled = re.compile(f'[^\\s"\x1a{re.escape(self._separator)}]')
        numbers, lines, size = [], [], 0
        for row, line in self._lines:
            if filled.search(line):
                numbers.append(row)
                lines.append(line.rstrip("\r\n"))
                size += len(line)
            if size >= _BLOCK:
                yield numbers, lines
                numbers, lines, size = [], [], 0
        if lines:
            yield numbers, lines

    def _quickly(self, lines: list[str], wanted: model.Ints) -> tuple[list[str], Series] | None:
        """Parse plain numbers and gaps with numpy's reader. Return None if there is more."""
        mark, times, rests = self._separator, [], []
        for line in lines:
            time, _, rest = line.partition(mark)
            if self._time_at or time.count('"') not in (0, 2):
                return None
            times.append(cells.trim(cells.trim(time).strip('"')))
            rest = f"{mark}{rest}{mark}"
            if mark != ",":
                rest = rest.replace(",", ".")
            if mark * 2 in rest:  # twice, since neighbouring gaps share a separator
                rest = rest.replace(mark * 2, f"{mark}nan{mark}")
                rest = rest.replace(mark * 2, f"{mark}nan{mark}")
            rests.append(rest[1:-1])
        try:
            values = np.loadtxt(
                rests, np.float32, comments=None, delimiter=mark, quotechar='"', ndmin=2
            )
        except ValueError:
            return None
        if values.shape != (len(lines), len(self.headings)):
            return None
        return times, values[:, wanted]

    def _carefully(
        self, numbers: list[int], lines: list[str], wanted: model.Ints
    ) -> tuple[list[str], Series]:
        times, values = [], np.empty((len(lines), len(wanted)), dtype=np.float32)
        parsed, positions = _ParsedCells(), wanted.tolist()
        for at, (row, line) in enumerate(zip(numbers, lines)):
            record = self._record(row, line)
            times.append(cells.trim(record.pop(self._time_at)))
            try:
                values[at] = list(map(parsed.__getitem__, map(record.__getitem__, positions)))
            except ValueError as error:
                bad = next(column for column in positions if record[column] not in parsed)
                cell = f"{quote(cells.trim(record[bad]))} under {quote(self.headings[bad])}"
                raise BadInput(f"{cell} {error}", self.path, row) from None
        return times, values

    def _record(self, row: int, line: str) -> list[str]:
        """Split a line into as many cells as the header has. Those that it lacks are gaps."""
        width = len(self.headings) + 1
        try:
            reader = csv.reader([line], delimiter=self._separator, skipinitialspace=True)
            record = next(reader)
        except csv.Error:
            record = []
        if not record or line.count('"') % 2:
            raise BadInput(
                "a quotation mark is never closed, or a cell is too long", self.path, row
            )
        if cells.trim("".join(record[width:])):
            cause = f"{len(record):,} cells under {width:,} headings"
            raise BadInput(f"{cause}; quote a cell that holds the separator", self.path, row)
        return record[:width] + [""] * (width - len(record))


class _ParsedCells(dict[str, float]):
    def __missing__(self, cell: str) -> float:
        self[cell] = value = parse_cpus(cell)
        return value


def parse_cpus(cell: str) -> float:
    """Read CPUs in use, or nan for a gap. No VM uses thousands, so 1,024 has a decimal comma."""
    with contextlib.suppress(ValueError):
        return _within_float32(float(cell.replace(",", ".")))
    text = cells.trim(cell).replace(",", ".").replace("\u2212", "-")
    if text.lower() in _GAPS:
        return math.nan
    if text.endswith("%"):
        raise ValueError(
            "is a percentage, which may be of one CPU or of all the VM's; give CPUs in use, such "
            "as 1.5 (in Grafana, switch 'Formatted data' off)"
        )
    stated = _WITH_UNIT.fullmatch(text)
    if stated and stated[2] != "M":  # which would be millions
        with contextlib.suppress(ValueError):
            return _within_float32(float(stated[1]) / (1000 if stated[2] else 1))
    raise ValueError("is not a number of CPUs in use; leave the cell empty if it is not known")


def _within_float32(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) > 1e38 else value


def _is_time(heading: str) -> bool:
    return len(heading) < 30 and bool(_TIME_HEADING.fullmatch(columns.word(heading)))
