"""Split a table into columns: find its separator and header, and skip its empty rows."""

from __future__ import annotations

import array
import collections
import csv
import dataclasses
import itertools
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.formats import cells, columns, limits, text
from vbp_scheduler.formats.errors import BadInput, Path, quote

T = TypeVar("T")
_Block = tuple[list[int], list[list[str]]]  # the numbers of some rows, and their cells

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 200  # lines
_SURELY_HEADER = 3  # known headings
_BLOCK = 256  # rows
_OPEN_QUOTE = "a quotation mark is never closed"


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Sizes and zones repeat, so each distinct cell is kept, and later parsed, only once."""

    heading: str
    distinct: Sequence[str]
    codes: model.Ints  # for each row, an index into ``distinct``, in order of first use

    def without_last_row(self) -> Column:
        codes = self.codes[:-1]
        return Column(self.heading, self.distinct[: codes.max() + 1], codes)


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    separator: str
    header_row: int
    columns: dict[str, Column]  # by field name or resource class
    rows: model.Ints  # the number of each row in the file

    def column(self, key: str) -> Column:
        """Return a column, or an empty one if the table lacks it."""
        return self.columns.get(key) or Column(key, [""], np.zeros_like(self.rows))

    def without_last_row(self) -> Sheet:
        shorter = {key: column.without_last_row() for key, column in self.columns.items()}
        return dataclasses.replace(self, columns=shorter, rows=self.rows[:-1])

    def error(self, index: int, cause: str) -> BadInput:
        return BadInput(cause, self.path, int(self.rows[index]))

    def parse(self, key: str, parse: Callable[[str], T]) -> tuple[list[T], model.Ints]:
        """Parse a column's distinct cells; a ValueError's text is put after the cell's."""
        column, values = self.column(key), []
        for code, cell in enumerate(column.distinct):
            try:
                values.append(parse(cell))
            except ValueError as error:
                index = int(np.argmax(column.codes == code))
                raise self.error(index, f"{column.heading} {quote(cell)} {error}") from None
        return values, column.codes


def read(
    path: Path,
    kind: columns.Kind,
    code_page: str | None,
    warnings: list[str],
    cost: str | None = None,
) -> Sheet:
    lines = text.read(path, code_page, warnings)
    top = list(itertools.islice(lines, _HEADER_WITHIN))
    separator, line, header = _find_header(path, top, kind)
    keys = _keys(path, line + 1, header, kind)
    if cost is not None:
        named = [at for at, heading in enumerate(header) if columns.same(heading, cost)]
        if not named:
            raise BadInput(f"--cost: there is no column {quote(cost)}", path, line + 1)
        keys[columns.COST] = named[0]
    blocks = _blocks(path, itertools.chain(top[line + 1 :], lines), separator, line + 2)
    width = max(at for at, heading in enumerate(header) if heading) + 1
    contents, rows = _collect(path, blocks, width, keys, kind)
    found = {key: Column(header[at], *contents[key]) for key, at in keys.items()}
    extra = [quote(name) for at, name in enumerate(header) if name and at not in keys.values()]
    if extra:
        warnings.append(f"{path}: ignored the column{'s' * (len(extra) > 1)} {', '.join(extra)}")
    return Sheet(path, separator, line + 1, found, rows)


def _find_header(path: Path, top: list[str], kind: columns.Kind) -> tuple[str, int, list[str]]:
    """Find the line and separator that give the most known headings: a title may hold one too."""
    best, best_score = None, 0
    for number, line in enumerate(top):
        for separator in _SEPARATORS:
            header = _split(line, separator)
            keys = [key for key in map(kind.key, header) if key]
            if len(keys) > best_score and not all(map(columns.is_field, keys)):
                best, best_score = (separator, number, header), len(keys)
        if best_score >= _SURELY_HEADER:
            break
    if best:
        return best
    first = next((number for number, line in enumerate(top) if cells.trim(line)), None)
    if first is None:
        raise BadInput("the file is empty", path, 1)
    raise BadInput(
        f"no header names a resource such as vcpus or ram_gb; found {quote(top[first].strip())}",
        path,
        first + 1,
    )


def _split(line: str, separator: str) -> list[str]:
    try:
        record = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cells.trim(cell) for cell in record]


def _keys(path: Path, row: int, header: list[str], kind: columns.Kind) -> dict[str, int]:
    keys: dict[str, int] = {}
    for at, heading in enumerate(header):
        key = kind.key(heading)
        if key in keys:
            both = f"{quote(header[keys[key]])} and {quote(heading)}"
            raise BadInput(f"the columns {both} give the same thing; keep one", path, row)
        if key:
            keys[key] = at
    for heading in header:
        if advice := columns.misnamed(heading, keys):
            raise BadInput(f"the column {quote(heading)} is ambiguous; {advice}", path, row)
    # The CSV output of pack calls its first column "vm".
    if "vm" in keys:
        keys.setdefault("name", keys.pop("vm"))
    if sum(not columns.is_field(key) for key in keys) > limits.DIMENSIONS:
        raise BadInput(f"more than {limits.DIMENSIONS} dimensions", path, row)
    return keys


def _blocks(path: Path, lines: Iterable[str], separator: str, first_row: int) -> Iterator[_Block]:
    """Yield the rows that hold anything, in blocks, so that no Python code runs for each row."""
    # An open quote swallows the rest of the file without an error; the added empty line shows it.
    reader = csv.reader(itertools.chain(lines, "\n\n"), delimiter=separator, skipinitialspace=True)
    row, last = first_row, (first_row, [""])
    while True:
        records: list[list[str]] = []
        try:
            records.extend(itertools.islice(reader, _BLOCK))
        except csv.Error:
            raise BadInput(_OPEN_QUOTE, path, _starts(row, records)[-1]) from None
        if not records:
            break
        end = first_row + reader.line_num
        rows = range(row, end) if end - row == len(records) else _starts(row, records)[:-1]
        row, last = end, (rows[-1], records[-1])
        filled = cells.trim_all(map("".join, records))
        yield list(itertools.compress(rows, filled)), list(itertools.compress(records, filled))
    if last[1]:
        raise BadInput(_OPEN_QUOTE, path, last[0])


def _starts(row: int, records: list[list[str]]) -> Sequence[int]:
    """Number the line on which each record begins, and the line after them."""
    lengths = (1 + len(re.findall("\r\n?|\n", " ".join(record))) for record in records)
    return list(itertools.accumulate(lengths, initial=row))


def _collect(
    path: Path, blocks: Iterator[_Block], width: int, keys: dict[str, int], kind: columns.Kind
) -> tuple[dict[str, tuple[list[str], model.Ints]], model.Ints]:
    """Return the distinct cells and the codes of each column, and the number of each row."""
    seen: dict[str, dict[str, int]] = {
        key: collections.defaultdict(itertools.count().__next__) for key in keys
    }
    codes, rows = {key: array.array("q") for key in keys}, array.array("q")
    for numbers, records in blocks:
        rows.fromlist(numbers)
        if len(rows) > kind.limit:
            raise BadInput(f"more than {kind.limit:,} {kind.noun}s", path, rows[kind.limit])
        if set(map(len, records)) != {width}:
            records = [_fit(path, row, record, width) for row, record in zip(numbers, records)]
        for key, at in keys.items():
            column = map(operator.itemgetter(at), records)
            codes[key].fromlist(list(map(seen[key].__getitem__, column)))
    found = {key: (cells.trim_all(seen[key]), np.asarray(codes[key])) for key in keys}
    return found, np.asarray(rows)


def _fit(path: Path, row: int, record: list[str], width: int) -> list[str]:
    if cells.trim("".join(record[width:])):
        cause = f"{len(record)} cells under {width} headings; quote a cell that holds the separator"
        raise BadInput(cause, path, row)
    return record[:width] + [""] * (width - len(record))
