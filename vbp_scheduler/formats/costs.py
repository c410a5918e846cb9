"""Read what hosts cost while they are on: their watts, and the column that ``--cost`` names."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.formats import columns, numbers
from vbp_scheduler.formats.errors import BadInput
from vbp_scheduler.formats.sheet import Sheet


def read(sheet: Sheet, key: str, notation: numbers.Notation) -> model.Floats:
    """Return a number for each row. An empty cell would pass for a host that is free."""

    def amount(cell: str) -> float:
        if not cell:
            raise ValueError("is empty; every host needs one")
        return float(notation.parse(cell))

    values, codes = sheet.parse(key, amount)
    return np.array(values, dtype=float)[codes]


def watts(sheet: Sheet, notation: numbers.Notation, warnings: list[str]) -> model.Floats | None:
    """Watts only add figures to a result, so a fault in them does not stop the command."""
    if columns.WATTS not in sheet.columns:
        return None
    try:
        return read(sheet, columns.WATTS, notation)
    except BadInput as error:
        warnings.append(f"{error}, so the result gives no kWh")
        return None
