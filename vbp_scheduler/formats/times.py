"""Read when VMs come and go: in seconds, in another unit, or as dates."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import columns, dates, reading, units
from vbp_scheduler.formats.headings.header import option
from vbp_scheduler.formats.parsed_table import ParsedTable

_SAFE_DIGITS = 12  # below model.MAX_AMOUNT
_NEVER = "0000-00-00"  # how MySQL writes a missing date


@dataclasses.dataclass(frozen=True, eq=False)
class Times:
    start_s: model.Floats
    lifetime_s: model.Floats
    created_s: model.Floats
    origin_s: float | None = None  # in a replay, the Unix time at which start_s is 0, if known


def read(table: ParsedTable, options: reading.Options, notes: reading.Notes) -> Times:
    """Return each VM's times.

    In a replay, start times count from the earliest date. Otherwise a date only gives a VM's age.
    """
    start_s = _seconds(table, "start_s", 0.0, notes)
    lifetime_s = _seconds(table, "lifetime_s", math.inf, notes)
    created_s, has = _seconds(table, "created_s", math.nan, notes), table.sheet.columns
    cells = (table.sheet.column(key).distinct for key in (columns.CREATED, columns.DELETED))
    order = options.date_order or dates.order_shown(itertools.chain(*cells))
    if options.use is not reading.Use.REPLAY:
        _doubt_deleted(table, notes)
        if "created_s" not in has:
            with contextlib.suppress(BadInput):
                created_s = _dates(table, columns.CREATED, order)
        return Times(start_s, lifetime_s, created_s)

    created, origin_s = start_s, _origin(start_s, created_s) if "start_s" in has else None
    if columns.CREATED in has and "start_s" not in has:
        created = _fill_missing_dates(table, _dates(table, columns.CREATED, order), notes)
        origin_s = float(created.min(initial=math.inf))
        start_s = created - origin_s
    if columns.DELETED in has and "lifetime_s" not in has:
        deleted = _dates(table, columns.DELETED, order)
        lifetime_s = np.where(np.isnan(deleted), math.inf, (deleted - created).round(6))
        _zero_negative_lifetimes(table, lifetime_s, notes)
    return Times(start_s, lifetime_s, created_s, origin_s)


def _origin(start_s: model.Floats, created_s: model.Floats) -> float | None:
    """VMs that start at 0 may be older than the replay, so only the later ones show its date."""
    origins = (created_s - start_s)[(start_s > 0) & np.isfinite(created_s)]
    return float(np.median(origins)) if len(origins) else None


def warn_of_hosts(table: ParsedTable, start_s: model.Floats, has_host: model.Bools) -> list[str]:
    """Warn if VMs that arrive later already have a host, which leaves a replay no choice."""
    late = int((has_host & (start_s > start_s.min(initial=math.inf))).sum())
    if not late:
        return []
    host = table.sheet.column("host").heading
    return [
        f"{table.sheet.path}: host overrides start_s: {late:,} VM(s) that start later run on "
        f"their host from the beginning, under every policy; to replay their arrivals, remove "
        f"the column {quote(host)} or give {option(host, '')}"
    ]


def _seconds(table: ParsedTable, key: str, default: float, notes: reading.Notes) -> model.Floats:
    unit = int(table.sheet.column(key).meaning.unit or 1)

    def seconds(cell: str) -> float:
        if cell.isdecimal() and len(cell) <= _SAFE_DIGITS:  # nearly every cell, and few repeat
            return float(cell) * unit
        number, stated = units.split(cell, units.SECONDS)
        factor = units.SECONDS[stated] if stated else unit
        return float(table.notation.parse(number) * factor) if cell else default

    try:
        return table.values(key, seconds, float)
    except BadInput as error:
        if not table.sheet.column(key).meaning.is_alias:
            raise
        notes.doubt(f"{error}; so the column is ignored")
        return np.full(table.size, default)


def _dates(table: ParsedTable, key: str, order: str | None) -> model.Floats:
    def date(cell: str) -> float:
        return dates.parse(cell, order) if cell and not cell.startswith(_NEVER) else math.nan

    return table.values(key, date, float)


def _fill_missing_dates(
    table: ParsedTable, created: model.Floats, notes: reading.Notes
) -> model.Floats:
    if (gaps := np.isnan(created)).any():
        heading = table.sheet.column(columns.CREATED).heading
        cause = f"{gaps.sum():,} VM(s) without {heading} arrive with the first"
        notes.warnings.append(str(table.error(int(gaps.argmax()), cause)))
    return np.where(gaps, min(created[~gaps], default=0.0), created) if gaps.any() else created


def _zero_negative_lifetimes(
    table: ParsedTable, lifetime_s: model.Floats, notes: reading.Notes
) -> None:
    if (backward := lifetime_s < 0).any():
        heading = table.sheet.column(columns.DELETED).heading
        cause = f"{backward.sum():,} VM(s) whose {heading} is before their start leave at once"
        notes.warnings.append(str(table.error(int(backward.argmax()), cause)))
        lifetime_s[backward] = 0


def _doubt_deleted(table: ParsedTable, notes: reading.Notes) -> None:
    gone = table.values(columns.DELETED, lambda c: bool(c) and not c.startswith(_NEVER), bool)
    if gone.any():
        notes.doubt(
            f"{table.sheet.path}: {gone.sum():,} VM(s) have a "
            f"{table.sheet.column(columns.DELETED).heading}, yet count as running; "
            "remove their rows, or replay the table with 'vbp simulate'"
        )
