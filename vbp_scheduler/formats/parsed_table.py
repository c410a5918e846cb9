"""One table, with its sizes parsed and ``count`` expanded."""

from __future__ import annotations

import collections
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import default_names
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import amounts, cells, columns, numbers, reading, totals
from vbp_scheduler.formats.headings import mapping
from vbp_scheduler.formats.sheet import read_sheet

_NUMERIC_FIELDS = {"count", "max_server_per_host", "start_s", "lifetime_s", "created_s"}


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
        self.sheet = totals.drop(self.sheet, self.notation, notes)
        self._counts = self._read_counts(notes)
        self.source = np.repeat(np.arange(len(self._counts)), self._counts)
        self.size = len(self.source)
        self.sizes = amounts.sizes(self.sheet, self.notation, notes)
        for key in self.sheet.columns.keys() - self.sizes.keys():
            if not columns.is_field(key):
                self.sheet = self.sheet.without(key)

    def _read_counts(self, notes: reading.Notes) -> model.Ints:
        try:
            values, codes = self.sheet.parse("count", lambda cell: self.notation.whole(cell or "1"))
        except BadInput as error:
            if not self.sheet.column("count").meaning.is_alias:
                raise
            notes.doubt(f"{error}; so the column is ignored")
            return np.ones_like(self.sheet.rows)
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
