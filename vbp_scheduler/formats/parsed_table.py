"""One table, with its sizes parsed and ``count`` expanded."""

from __future__ import annotations

import collections
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import default_names
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import amounts, cells, columns, numbers, reading
from vbp_scheduler.formats.headings import mapping
from vbp_scheduler.formats.sheet import Sheet, read_sheet

_NUMERIC_FIELDS = {"count", "max_server_per_host", "start_s", "lifetime_s", "created_s"}
_TOTALS_LABEL = re.compile(r"(grand )?(totals?|totale|totaal|sum|suma|summe|somme|gesamt):?", re.I)


class ParsedTable:
    """A table whose rows are expanded by ``count`` into *entries*: single hosts or VMs.

    ``size`` is the number of entries, and ``source`` has each entry's row of the ``sheet``.
    ``sizes`` has the amounts of each row, by resource class.
    """

    def __init__(
        self,
        path: Path,
        kind: columns.TableKind,
        options: reading.Options,
        notes: reading.Notes,
        column_options: mapping.ColumnOptions | None = None,
    ) -> None:
        self._kind = kind
        self.sheet = read_sheet(
            path, kind, options, notes, column_options or mapping.ColumnOptions()
        )
        numeric = (
            cell
            for key, column in self.sheet.columns.items()
            if key in _NUMERIC_FIELDS or not columns.is_field(key)
            for cell in column.distinct
        )
        self.notation = numbers.Notation.of(numeric, self.sheet.separator)
        self.sheet = _without_totals(self.sheet, self.notation, notes.warnings)
        self._counts = self._read_counts()
        self.source = np.repeat(np.arange(len(self._counts)), self._counts)
        self.size = len(self.source)
        self.sizes = amounts.sizes(self.sheet, self.notation, notes)
        for key in self.sheet.columns.keys() - self.sizes.keys():
            if not columns.is_field(key):
                self.sheet = self.sheet.without(key)

    def _read_counts(self) -> model.Ints:
        values, codes = self.sheet.parse("count", lambda cell: self.notation.whole(cell or "1"))
        counts = np.array(values, dtype=np.int64)[codes]
        over = np.cumsum(counts) > self._kind.limit
        if over.any():
            cause = f"count makes more than {self._kind.limit:,} {self._kind.noun}s"
            raise self.sheet.error(int(over.argmax()), cause)
        return counts

    def error(self, index: int, cause: str) -> BadInput:
        return self.sheet.error(int(self.source[index]), cause)

    def values(self, key: str, parse: Callable[[str], object], dtype: type) -> npt.NDArray[Any]:
        """Parse a column, and return a value for each entry."""
        distinct, codes = self.sheet.parse(key, parse)
        return np.array(distinct, dtype=dtype)[codes[self.source]]

    def texts(self, key: str, check: Callable[[str], str] = str) -> list[str]:
        return self.values(key, lambda cell: check(cells.unguard(cell)), object).tolist()

    def names(self, notes: reading.Notes) -> list[str]:
        """Return a unique name for each entry.

        An entry without a name is called "vm-N" or "host-N" by its position. The copies of a row
        "web" are called "web-0", "web-1" and so on.
        """
        prefix = self._kind.noun.lower()
        if "name" not in self.sheet.columns:
            return default_names(prefix, self.size)
        names = self.values("name", cells.unguard, object).tolist()
        copies = np.flatnonzero(self._counts[self.source] > 1)
        firsts = (np.cumsum(self._counts) - self._counts)[self.source[copies]]
        for at, number in zip(copies.tolist(), (copies - firsts).tolist()):
            names[at] = names[at] and f"{names[at]}-{number}"
        if not all(names):
            names = [name or f"{prefix}-{at}" for at, name in enumerate(names)]
        if len(set(names)) < len(names):
            duplicate = self._first_duplicate(names)
            if not self._names_may_repeat():
                raise duplicate
            notes.warnings.append(f"{duplicate}; such names get a number, as in 'web (2)'")
            _number_repeats(names)
        return names

    def _names_may_repeat(self) -> bool:
        """Nova and VMware let servers share a name."""
        has = self.sheet.columns
        is_from_another_program = has["name"].meaning.rank != columns.OWN or "server_id" in has
        return self._kind is columns.VMS and is_from_another_program

    def _first_duplicate(self, names: Sequence[str]) -> BadInput:
        first: dict[str, int] = {}
        at = next(at for at, name in enumerate(names) if first.setdefault(name, at) != at)
        row = self.sheet.rows[self.source[first[names[at]]]]
        return self.error(at, f"duplicate name {quote(names[at])}, first used in row {row}")


def _number_repeats(names: list[str]) -> None:
    taken, seen = set(names), collections.Counter[str]()
    for at, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            names[at] = f"{name} ({seen[name]})"


def _without_totals(sheet: Sheet, notation: numbers.Notation, warnings: list[str]) -> Sheet:
    """Drop a spreadsheet's last row of totals, which would be read as one huge host or VM.

    A host may be named "sum", so the row is dropped only if it really adds up the others.
    """
    last_row = (column.distinct[column.codes[-1]] for column in sheet.columns.values())
    if len(sheet.rows) < 3 or not any(map(_TOTALS_LABEL.fullmatch, last_row)):
        return sheet
    counts = _numbers_in(sheet, "count", notation, empty=1)[:-1]
    sizes = [
        _numbers_in(sheet, key, notation, 0) for key in sheet.columns if not columns.is_field(key)
    ]
    totals = [size for size in sizes if size[-1]]
    if not totals or not all(
        np.isclose(size[-1], (size[:-1].sum(), size[:-1] @ counts), rtol=1e-3).any()
        for size in totals
    ):
        return sheet
    warnings.append(f"{sheet.path}, row {sheet.rows[-1]}: ignored this row of totals")
    return sheet.keeping(sheet.rows != sheet.rows[-1])


def _numbers_in(sheet: Sheet, key: str, notation: numbers.Notation, empty: int) -> model.Floats:
    def value(cell: str) -> float:
        try:
            return float(notation.parse(cell))
        except ValueError:
            return empty  # a bad cell is reported when its column is read

    distinct, codes = sheet.parse(key, value)
    return np.array(distinct, dtype=float)[codes]
