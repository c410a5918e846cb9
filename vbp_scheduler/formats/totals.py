"""Drop a spreadsheet's last row of totals, which would be read as one huge host or VM."""

from __future__ import annotations

import contextlib
import re

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import amounts, columns, numbers, reading
from vbp_scheduler.formats.sheet import Sheet

_LABEL = re.compile(r"(grand )?(totals?|totale|totaal|sum|suma|summe|somme|gesamt):?", re.I)


def drop(sheet: Sheet, notation: numbers.Notation, notes: reading.Notes) -> Sheet:
    """A host may be named "sum", so the row is dropped only if it really adds up the others."""
    if len(sheet.rows) < 2:
        return sheet
    last_row = [column.distinct[column.codes[-1]] for column in sheet.columns.values()]
    is_labelled = any(map(_LABEL.fullmatch, last_row))
    if not is_labelled and not any(any(map(_LABEL.fullmatch, of)) for of in sheet.unread.values()):
        return sheet
    counts, place = _counts(sheet, notation)[:-1], f"{sheet.path}, row {sheet.rows[-1]}"
    totals = [size for size in _sizes(sheet, notation) if size[-1]]
    if not any(size[-1] > size[:-1].max() for size in totals):
        return sheet
    if all(_adds_up(size, counts) for size in totals):
        notes.warnings.append(f"{place}: ignored this row of totals")
        return sheet.keeping(sheet.rows != sheet.rows[-1])
    if is_labelled:
        notes.doubt(
            f"{place}: this row is read like any other, since it is not the sum of those above; "
            "remove it if it holds totals"
        )
    return sheet


def _adds_up(size: model.Floats, counts: model.Floats) -> bool:
    """A total may be rounded, as "1.25 TB" is."""
    return bool(np.isclose(size[-1], (size[:-1].sum(), size[:-1] @ counts), rtol=5e-3).any())


def _sizes(sheet: Sheet, notation: numbers.Notation) -> list[model.Floats]:
    sizes = []
    for key, column in sheet.columns.items():
        if not columns.is_field(key):
            with contextlib.suppress(BadInput):  # it is reported when its column is read
                sizes.append(amounts.parse(sheet, column, notation, reading.Notes()).as_floats())
    return sizes


def _counts(sheet: Sheet, notation: numbers.Notation) -> model.Floats:
    def count(cell: str) -> int:
        try:
            return notation.whole(cell)
        except ValueError:
            return 1

    distinct, codes = sheet.parse("count", count)
    return np.array(distinct, dtype=float)[codes]
