"""Read the times of the load table, and put them on the clock of a replay."""

from __future__ import annotations

import math
import re

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Vms
from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import columns, dates, numbers, reading, units
from vbp_scheduler.formats.load_table.grid import Grid

_UNIX_S, _UNIX_MS = 1e8, 1e11  # from here on a number is a date after 1973, in that unit


def read(
    table: Grid, vms: Vms, origin_s: float | None, options: reading.Options, notes: reading.Notes
) -> model.Floats:
    """Return the seconds of each row. For a replay, they count as the VMs' ``start_s`` do."""
    times_s = _parse(table, options.date_order)
    is_date = times_s >= _UNIX_S
    if is_date.any() and times_s.min() < _UNIX_S / 2:
        odd = int(np.argmax(is_date != is_date[0]))
        cause = f"{table.time_heading} {quote(table.times[odd])} and {quote(table.times[0])}"
        raise table.error(odd, f"{cause} cannot be compared: give all as dates, or all as seconds")
    if options.use is not reading.Use.REPLAY:
        return times_s
    first_s = float(vms.start_s.min(initial=math.inf))
    if first_s >= _UNIX_S:  # the VMs' times are Unix time
        times_s = times_s if is_date.any() else times_s + first_s
    elif is_date.any():
        times_s = times_s - _origin(table, times_s, vms, origin_s, notes)
    _warn_unless_they_overlap(table, times_s, vms, notes)
    return times_s


def _parse(table: Grid, date_order: str | None) -> model.Floats:
    order, heading = date_order or dates.order_shown(table.times), columns.word(table.time_heading)
    # Under "Time", 46000.5 is a spreadsheet's day, but 46000 is more likely seconds.
    are_days = (
        not heading.endswith(("_s", "seconds", "_ms"))
        and dates.are_dates(table.times)
        and any(re.fullmatch(r"\d{5}[.,]\d{4,}", cell) for cell in table.times)
    )
    notation = numbers.Notation.of((cell.lstrip("-\u2212") for cell in table.times), ",")
    times_s = np.empty(len(table.times))
    for at, cell in enumerate(table.times):
        try:
            if not cell:
                raise ValueError("is empty; every row needs a time")
            if are_days or dates.is_date(cell):
                times_s[at] = dates.parse(cell, order)
            else:
                times_s[at] = _seconds(cell, notation, heading.endswith("_ms"))
        except ValueError as error:
            raise table.error(at, f"{table.time_heading} {quote(cell)} {error}") from None
    return times_s


def _seconds(cell: str, notation: numbers.Notation, in_milliseconds: bool) -> float:
    digits = cell.lstrip("-\u2212")
    number, unit = units.split(digits, units.SECONDS)
    if number.isdecimal() and len(number) <= 13:
        value = float(number)
    elif re.fullmatch(r"\d[.,]\d{0,7}E\+\d\d", number):
        raise ValueError("has lost its last digits in a spreadsheet; export it again")
    else:
        try:
            value = float(notation.for_whole_numbers(number).parse(number))
        except ValueError:
            raise ValueError("is neither seconds nor a date like 2026-01-31 14:00:00") from None
    if unit:
        value *= units.SECONDS[unit]
    elif in_milliseconds or value >= _UNIX_MS:
        value /= 1000
    return value if digits == cell else -value


def _origin(
    table: Grid, times_s: model.Floats, vms: Vms, origin_s: float | None, notes: reading.Notes
) -> float:
    """Return the date of the replay's time 0."""
    if origin_s is not None:
        return origin_s
    if vms.start_s.any():
        raise BadInput(
            "these times are dates, and the VMs' start_s are seconds, so they cannot be lined up; "
            "give the VMs a created_at column instead, or count time_s from the replay's start",
            table.path,
        )
    first = table.times[int(times_s.argmin())]
    notes.warnings.append(
        f"{table.path}: the VMs have no start times, so the replay starts at the first sample, "
        f"{quote(first)}, with no history"
    )
    return float(times_s.min())


def _warn_unless_they_overlap(
    table: Grid, times_s: model.Floats, vms: Vms, notes: reading.Notes
) -> None:
    ends_s = vms.start_s + vms.lifetime_s
    if times_s.max() < vms.start_s.min(initial=math.inf):
        when = "before the first VM starts"
    elif times_s.min() > ends_s.max(initial=0.0):
        when = "after the last VM has left"
    else:
        return
    notes.warnings.append(
        f"{table.path}: every sample is from {when}, so the replay has no measured load; time 0 "
        "is the replay's start"
    )
