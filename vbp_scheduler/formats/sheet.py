"""Split a table into columns of text, without the empty rows and the columns that are not read."""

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
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import cells, columns, forms, limits, reading
from vbp_scheduler.formats.headings import exports, header, mapping

T = TypeVar("T")
_Block = tuple[list[int], list[list[str]]]  # the numbers of some rows, and their cells
_Contents = dict[int, tuple[list[str], model.Ints]]  # by position: distinct cells, and codes

_EMPTY = cells.NONES | {""}
_BLOCK = 256  # rows
_OPEN_QUOTE = "a quotation mark is never closed"
# Columns in which "None" may be a real name.
_NAMES = {"zone", "group", "burst", "traits", "required_traits"}
# What an empty cell means, in the columns where an unknown value may mislead.
_ASSUMED = {
    "start_s": "0",
    "lifetime_s": "a VM that never leaves",
    "enabled": "an empty cell",
    "movable": "an empty cell",
    columns.DISK: "0",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """A column's cells. Sizes and zones repeat, so each distinct cell is kept and parsed once."""

    heading: str
    distinct: Sequence[str]
    codes: model.Ints  # for each row, an index into ``distinct``, in order of first use
    meaning: columns.Meaning
    more: Sequence[Column] = ()  # further columns for the same key

    def keeping(self, rows: model.Bools) -> Column:
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        distinct = [self.distinct[code] for code in used.tolist()]
        more = [column.keeping(rows) for column in self.more]
        return Column(self.heading, distinct, codes, self.meaning, more)


@dataclasses.dataclass(frozen=True, eq=False)
class Sheet:
    """A table as text. Its methods return new sheets, and errors that name the row."""

    path: Path
    separator: str
    header_row: int | None
    columns: dict[str, Column]  # by field name or resource class
    rows: model.Ints  # the number of each row in the file
    unread: dict[str, set[str]]  # the other headings, each with the cells of its first rows
    repeats: Sequence[str]  # headings that are not read because a better column has the same key
    export: exports.Export | None
    wraps: bool  # whether a long cell may continue on the next line

    @property
    def is_written_by_pack(self) -> bool:
        """Whether ``vbp pack`` wrote it, with decimal points and no separators of thousands."""
        return [self.column(key).heading for key in ("name", "host")] == ["vm", "host"]

    def column(self, key: str) -> Column:
        """Return a column, or an empty one if the table lacks it."""
        if key in self.columns:
            return self.columns[key]
        return Column(key, [""], np.zeros_like(self.rows), columns.Meaning(key))

    def all_columns(self, key: str) -> list[Column]:
        return [self.columns[key], *self.columns[key].more] if key in self.columns else []

    def keeping(self, rows: model.Bools) -> Sheet:
        fewer = {key: column.keeping(rows) for key, column in self.columns.items()}
        return dataclasses.replace(self, columns=fewer, rows=self.rows[rows])

    def without(self, key: str, unread: bool = False) -> Sheet:
        """Drop a column. With ``unread``, it is then warned of like any unknown column."""
        rest = dict(self.columns)
        gone = rest.pop(key)
        more = {gone.heading: set(gone.distinct[:_BLOCK]) - {""}} if unread else {}
        return dataclasses.replace(self, columns=rest, unread={**self.unread, **more})

    def renamed(self, old: str, new: str) -> Sheet:
        rest = self.without(old).columns
        return dataclasses.replace(self, columns={**rest, new: self.columns[old]})

    def error(self, index: int, cause: str) -> BadInput:
        return BadInput(cause, self.path, int(self.rows[index]))

    def parse(self, key: str, parse: Callable[[str], T]) -> tuple[list[T], model.Ints]:
        return self.parse_column(self.column(key), parse)

    def parse_column(self, column: Column, parse: Callable[[str], T]) -> tuple[list[T], model.Ints]:
        """Return the parsed distinct cells, and each row's index into them.

        If ``parse`` raises ValueError, its text continues a sentence about the cell: "is negative".
        """
        values = []
        for code, cell in enumerate(column.distinct):
            try:
                values.append(parse(cell))
            except ValueError as error:
                index = int(np.argmax(column.codes == code))
                raise self.error(index, f"{column.heading} {quote(cell)} {error}") from None
        return values, column.codes


def read_sheet(
    path: Path,
    kind: columns.TableKind,
    options: reading.Options,
    notes: reading.Notes,
    column_options: mapping.ColumnOptions,
) -> Sheet:
    """Open a file, find its header, and return its columns, or raise BadInput."""
    file = forms.open_table(path, kind, options.encoding, notes)
    path, top = file.path, list(itertools.islice(file.lines, limits.HEADER_WITHIN))
    head = header.find(path, top, file.first_row, kind, column_options)
    row, headings = file.first_row + head.line, head.headings
    above = sum(any(map(str.isdecimal, line)) for line in top[: head.line + 1])
    if file.rows_with_numbers - above > kind.limit:
        raise BadInput(f"more than {kind.limit:,} {kind.noun}s", path)
    chosen, repeats = header.choose(path, row or None, head)
    for key, name in (columns.COST, options.cost), (columns.FAILURE_DOMAIN, options.failure_domain):
        if kind is columns.HOSTS and name is not None:
            chosen[key] = [_named_column(path, row or None, head, chosen, key, name)]
    racks = [at for at, heading in enumerate(headings) if columns.word(heading) == "rack"]
    if kind is columns.HOSTS and racks and racks[0] not in head.ignored_on_purpose:
        chosen.setdefault(columns.FAILURE_DOMAIN, racks[:1])  # results show racks unasked
    taken = set(itertools.chain(*chosen.values()))

    lines = itertools.chain(top[head.line + 1 :], file.lines)
    blocks = _blocks(path, lines, head.separator, row + 1)
    first = next(blocks, ([], []))
    width = max(at for at, heading in enumerate(headings) if heading) + 1
    contents, rows = _collect(path, itertools.chain([first], blocks), width, taken, kind)
    by_key = {key: _column(key, head, positions, contents) for key, positions in chosen.items()}
    unread = {
        heading: {cells.trim(record[at]) for record in first[1] if at < len(record)} - _EMPTY
        for at, heading in enumerate(headings)
        if heading and at not in taken | repeats | head.ignored_on_purpose
    }
    others = [headings[at] for at in sorted(repeats - taken)]
    sheet = Sheet(
        path, head.separator, row or None, by_key, rows, unread, others, head.export, file.wraps
    )
    for key, (at, *_) in chosen.items():
        _warn_of_unknown(sheet, key, *contents[at], options, notes)
    return _without_wrapped_lines(sheet) if file.wraps else sheet


def _warn_of_unknown(
    sheet: Sheet,
    key: str,
    distinct: list[str],
    codes: model.Ints,
    options: reading.Options,
    notes: reading.Notes,
) -> None:
    """Say what is assumed for a cell such as "n/a" among real values, where that matters."""
    is_time = key in ("start_s", "lifetime_s")
    if key not in _ASSUMED or (is_time and options.use is not reading.Use.REPLAY):
        return
    # A database's NULL is a fair way to say "never" or "not set", but every VM has a start.
    unknown = cells.NONES if key == "start_s" else cells.UNKNOWN
    if not unknown.isdisjoint(distinct) and any(sheet.columns[key].distinct):
        at = np.flatnonzero(np.array([cell in unknown for cell in distinct])[codes])
        cell = f"{sheet.columns[key].heading} {quote(distinct[codes[at[0]]])}"
        more = f", as in {len(at) - 1:,} more row(s)" * (len(at) > 1)
        notes.warnings.append(str(sheet.error(at[0], f"{cell} is taken for {_ASSUMED[key]}{more}")))


def _named_column(
    path: Path,
    row: int | None,
    head: header.Header,
    chosen: dict[str, list[int]],
    key: str,
    name: str,
) -> int:
    """Return the position of the column that --cost or --failure-domain names, by heading or key.

    So ``--cost watts`` finds a column "Power (W)".
    """
    exact = [at for at, heading in enumerate(head.headings) if heading == name]
    alike = [at for at, heading in enumerate(head.headings) if columns.same(heading, name)]
    meaning = columns.HOSTS.meaning(name)
    positions = exact or alike or chosen.get(meaning.key if meaning else "", [])
    if not positions or not columns.word(name):
        named = ", ".join(map(quote, filter(None, head.headings)))
        flag = "--" + key.replace("_", "-")
        raise BadInput(f"{flag}: there is no column {quote(name)}, only {named}", path, row)
    return positions[0]


def _column(key: str, head: header.Header, positions: list[int], contents: _Contents) -> Column:
    at, *others = positions
    meaning, (distinct, codes) = head.meanings.get(at), contents[at]
    if meaning is None or (key == columns.COST and meaning.key != columns.WATTS):
        meaning = columns.Meaning(key)
    nulls = cells.NULLS if key in _NAMES and not meaning.is_alias else cells.NONES
    if key == "count":  # "none" and "n/a" are not one
        nulls = cells.NULLS
    if key in ("name", "host"):  # a host may be called None, which only the hosts' table shows
        nulls = cells.NULLS if meaning.is_alias else frozenset()
    if not nulls.isdisjoint(distinct):
        distinct = ["" if cell in nulls else cell for cell in distinct]
    more = [_column(key, head, [other], contents) for other in others]
    return Column(head.headings[at], distinct, codes, meaning, more)


def _without_wrapped_lines(sheet: Sheet) -> Sheet:
    """Drop the lines that only continue a long cell of a column that is not read."""
    filled = np.zeros(len(sheet.rows), dtype=bool)
    for column in sheet.columns.values():
        filled |= np.array(list(map(bool, column.distinct)), dtype=bool)[column.codes]
    return sheet if filled.all() else sheet.keeping(filled)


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
            cause = (
                f"{_OPEN_QUOTE}, or its cell is longer than {csv.field_size_limit():,} characters"
            )
            raise BadInput(cause, path, _starts(row, records)[-1]) from None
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
    """Return the number of the line on which each record begins, and of the line after them."""
    lengths = (1 + len(re.findall("\r\n?|\n", " ".join(record))) for record in records)
    return list(itertools.accumulate(lengths, initial=row))


def _collect(
    path: Path, blocks: Iterator[_Block], width: int, positions: set[int], kind: columns.TableKind
) -> tuple[_Contents, model.Ints]:
    """Return the distinct cells and the codes of each column, and the number of each row."""
    seen: dict[int, dict[str, int]] = {
        at: collections.defaultdict(itertools.count().__next__) for at in positions
    }
    codes, rows = {at: array.array("q") for at in positions}, array.array("q")
    for numbers, records in blocks:
        rows.fromlist(numbers)
        if len(rows) > kind.limit:
            raise BadInput(f"more than {kind.limit:,} {kind.noun}s", path, rows[kind.limit])
        if set(map(len, records)) != {width}:
            records = [_fit(path, row, record, width) for row, record in zip(numbers, records)]
        for at in positions:
            column = map(operator.itemgetter(at), records)
            codes[at].fromlist(list(map(seen[at].__getitem__, column)))
    contents = {at: (cells.trim_all(seen[at]), np.asarray(codes[at])) for at in positions}
    return contents, np.asarray(rows)


def _fit(path: Path, row: int, record: list[str], width: int) -> list[str]:
    if cells.trim("".join(record[width:])):
        cause = f"{len(record)} cells under {width} headings; quote a cell that holds the separator"
        raise BadInput(cause, path, row)
    return record[:width] + [""] * (width - len(record))
