"""Drop the row of totals under a spreadsheet, which would pass for one huge host or VM."""

from __future__ import annotations

import re

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.formats import columns, numbers
from vbp_scheduler.formats.sheet import Sheet

_LABEL = re.compile(r"(grand )?(totals?|totale|totaal|sum|suma|summe|somme|gesamt):?", re.I)


def dropped(sheet: Sheet, notation: numbers.Notation, warnings: list[str]) -> Sheet:
    """A host may be named "sum", so the last row goes only if it also adds up."""
    last_row = (column.distinct[column.codes[-1]] for column in sheet.columns.values())
    if len(sheet.rows) < 3 or not any(map(_LABEL.fullmatch, last_row)):
        return sheet
    counts = _values(sheet, "count", notation, empty=1)[:-1]
    sizes = [_values(sheet, key, notation, 0) for key in sheet.columns if not columns.is_field(key)]
    totals = [size for size in sizes if size[-1]]
    if not totals or not all(
        np.isclose(size[-1], (size[:-1].sum(), size[:-1] @ counts), rtol=1e-3).any()
        for size in totals
    ):
        return sheet
    warnings.append(f"{sheet.path}, row {sheet.rows[-1]}: ignored this row of totals")
    return sheet.keeping(sheet.rows != sheet.rows[-1])


def _values(sheet: Sheet, key: str, notation: numbers.Notation, empty: int) -> model.Floats:
    def value(cell: str) -> float:
        try:
            return float(notation.parse(cell))
        except ValueError:
            return empty  # a bad cell is reported when its column is read

    distinct, codes = sheet.parse(key, value)
    return np.array(distinct, dtype=float)[codes]
