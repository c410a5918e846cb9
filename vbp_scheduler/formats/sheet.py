"""Split a table into columns: find its separator and header, and skip its empty rows."""

from __future__ import annotations

import array
import collections
import csv
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.formats import cells, columns, limits, text
from vbp_scheduler.formats.errors import BadInput, Path, quote

T = TypeVar("T")

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 200  # lines
_BLOCK = 256  # rows


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Sizes and zones repeat, so each distinct cell is kept, and later parsed, only once."""

    heading: str
    distinct: Sequence[str]
    codes: model.Ints  # for each row, an index into ``distinct``


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    separator: str
    columns: dict[str, Column]  # by field name or resource class
    rows: model.Ints  # the number of each row in the file

    def column(self, key: str) -> Column:
        """Return a column, or an empty one if the table lacks it."""
        return self.columns.get(key) or Column(key, [""], np.zeros_like(self.rows))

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


def read(path: Path, kind: columns.Kind, code_page: str | None, warnings: list[str]) -> Sheet:
    lines = text.read(path, code_page, warnings)
    top = list(itertools.islice(lines, _HEADER_WITHIN))
    separator, line, header = _find_header(path, top, kind)
    keys = _keys(path, line + 1, header, kind)
    records = _records(path, itertools.chain(top[line + 1 :], lines), separator, line + 2)
    found, rows = _collect(path, records, header, keys, kind)
    extra = [quote(name) for at, name in enumerate(header) if name and at not in keys.values()]
    if extra:
        warnings.append(f"{path}: ignored the column{'s' * (len(extra) > 1)} {', '.join(extra)}")
    return Sheet(path, separator, found, rows)


def _find_header(path: Path, top: list[str], kind: columns.Kind) -> tuple[str, int, list[str]]:
    """Find the first line that names a resource; a title may name one, so go on while it pays."""
    best, best_score = None, 0
    for number, line in enumerate(top):
        for separator in _SEPARATORS:
            header = _split(line, separator)
            keys = [key for key in map(kind.key, header) if key]
            if len(keys) > best_score and not all(map(columns.is_field, keys)):
                best, best_score = (separator, number, header), len(keys)
        if best and best[1] < number and any(cell[:1].isdigit() for cell in _split(line, best[0])):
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
    # The CSV output of pack calls its first column "vm".
    if "vm" in keys:
        keys.setdefault("name", keys.pop("vm"))
    if sum(not columns.is_field(key) for key in keys) > limits.DIMENSIONS:
        raise BadInput(f"more than {limits.DIMENSIONS} dimensions", path, row)
    return keys


def _records(
    path: Path, lines: Iterable[str], separator: str, first_row: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that hold anything, each with the number of the line on which it begins."""
    # An open quote swallows the rest of the file without an error, and this last line with it.
    reader = csv.reader(
        itertools.chain(lines, ["\n"] * 2), delimiter=separator, skipinitialspace=True
    )
    row, record = first_row, []
    try:
        begun = row
        for record in reader:
            if cells.trim("".join(record)):
                yield row, record
            begun, row = row, first_row + reader.line_num
    except csv.Error:
        raise BadInput("a quotation mark is never closed", path, row) from None
    if record:
        raise BadInput("a quotation mark is never closed", path, begun)


def _collect(
    path: Path,
    records: Iterator[tuple[int, list[str]]],
    header: list[str],
    keys: dict[str, int],
    kind: columns.Kind,
) -> tuple[dict[str, Column], model.Ints]:
    width = max(at for at, heading in enumerate(header) if heading) + 1
    seen: dict[str, dict[str, int]] = {
        key: collections.defaultdict(itertools.count().__next__) for key in keys
    }
    codes, rows = {key: array.array("q") for key in keys}, array.array("q")
    while block := list(itertools.islice(records, _BLOCK)):
        numbers, contents = zip(*block)
        rows.extend(numbers)
        if len(rows) > kind.limit:
            raise BadInput(f"more than {kind.limit:,} {kind.noun}s", path, rows[kind.limit])
        if set(map(len, contents)) != {width}:
            contents = tuple(_fit(path, row, record, width) for row, record in block)
        by_column = list(zip(*contents))
        for key, at in keys.items():
            codes[key].extend(map(seen[key].__getitem__, by_column[at]))
    found = {
        key: Column(header[at], list(map(cells.trim, seen[key])), np.asarray(codes[key]))
        for key, at in keys.items()
    }
    return found, np.asarray(rows)


def _fit(path: Path, row: int, record: list[str], width: int) -> list[str]:
    if cells.trim("".join(record[width:])):
        cause = f"{len(record)} cells under {width} headings; quote a cell that holds the separator"
        raise BadInput(cause, path, row)
    return record[:width] + [""] * (width - len(record))
