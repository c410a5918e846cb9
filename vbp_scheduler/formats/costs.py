"""Read what hosts cost while they are on: their watts, and the column that ``--cost`` names."""

from __future__ import annotations

import re

from vbp_scheduler import model
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import columns, numbers, units
from vbp_scheduler.formats.parsed_table import ParsedTable

_CURRENCY = re.compile(r"^[$€£¥]\s*|\s*[$€£¥]$")


def read(hosts: ParsedTable, key: str) -> model.Floats:
    """Return a number for each host. An empty cell is an error, since it would mean no cost."""
    column = hosts.sheet.columns[key]
    amounts = [units.split(_CURRENCY.sub("", cell), units.WATTS)[0] for cell in column.distinct]
    shown = numbers.Notation.of(amounts, hosts.sheet.separator).shown or hosts.notation.shown
    notation = numbers.Notation(shown, hosts.notation.usual)

    def amount(cell: str) -> float:
        if not cell:
            raise ValueError("is empty; every host needs one")
        number, stated = units.split(_CURRENCY.sub("", cell), units.WATTS)
        factor = units.WATTS[stated] if stated else int(column.meaning.unit or 1)
        return float(notation.for_large_numbers(number).parse(number) * factor)

    return hosts.values(key, amount, float)


def watts(hosts: ParsedTable, warnings: list[str]) -> model.Floats | None:
    """Return the hosts' watts. They only add figures to a result, so a fault is just a warning."""
    if columns.WATTS not in hosts.sheet.columns:
        return None
    try:
        return read(hosts, columns.WATTS)
    except BadInput as error:
        warnings.append(f"{error}, so the result gives no kWh")
        return None
