"""Read dates as Unix time. One without a time zone is UTC, as Nova stores them."""

from __future__ import annotations

import calendar
import contextlib
import datetime
import re
import zoneinfo
from collections.abc import Iterable, Sequence

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?P<a>\d{1,4}|[a-z]{3,9})(?P<gap>[-/. ])\s?(?P<b>\d{1,2}|[a-z]{3,9})[-/.,]?\s?(?<![a-z]\d)
    (?<=\D)(?P<c>\d{1,4})
    (?:(?:T|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?
       \s*(?P<half>[ap]m\b)?)?
    \s*(?P<zone>[-+a-z].*)?""",
    re.I | re.X,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?(?:\s+[A-Z]+|\[.*\])?", re.I)
# Hours east of Greenwich. CST, IST and BST each name several zones, and are left out.
_ZONES = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONES |= {"EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4}
_ZONES |= {"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_UNIX = re.compile(r"\d{9,10}(\.\d*)?|(?P<milliseconds>\d{12,13})")
# A spreadsheet's count of days, from 2009 to 2036, and its number for 1 January 1970.
_SERIAL, _SERIAL_OF_1970 = re.compile(r"4\d{4}([.,]\d+)?"), 25569
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{6})?Z?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/](\d\d?)[-/]\d\d(\d\d)?\b")
_EPOCH = datetime.datetime(1970, 1, 1)
_ADVICE = "write it like 2026-01-31 14:00:00+01:00"


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def is_unix(cell: str) -> bool:
    return bool(_UNIX.fullmatch(cell))


def are_dates(cells: Sequence[str]) -> bool:
    """Return whether a column holds dates.

    Small numbers count only if every cell is a spreadsheet's serial number of a day.
    """
    has_date = any(is_date(cell) or is_unix(cell) for cell in cells)
    return has_date or all(map(_SERIAL.fullmatch, filter(None, cells)))


def order_shown(cells: Iterable[str]) -> str | None:
    """Return "dmy" or "mdy" if all numbers above 12 stand in the same place, or else None."""
    orders = set()
    for date in filter(None, map(_YEAR_LAST.match, cells)):
        orders |= {order for order, day in (("dmy", date[1]), ("mdy", date[2])) if int(day) > 12}
    return orders.pop() if len(orders) == 1 else None


def parse(cell: str, order: str | None) -> float:
    """Return Unix time, or raise ValueError with the cause."""
    if _ISO.fullmatch(cell):  # nearly all are, and this is five times faster
        with contextlib.suppress(ValueError):
            return (datetime.datetime.fromisoformat(cell.rstrip("Z")) - _EPOCH).total_seconds()
    if unix := _UNIX.fullmatch(cell):
        return float(cell) / (1000 if unix["milliseconds"] else 1)
    if _SERIAL.fullmatch(cell):
        return round((float(cell.replace(",", ".")) - _SERIAL_OF_1970) * 86400)
    date = _DATE.fullmatch(cell)
    if not date:
        raise ValueError(f"is not a date; {_ADVICE}")
    (year, month, day), hour = _day(date, order), int(date["hour"] or 0)
    if date["half"]:
        hour = hour % 12 + 12 * (date["half"].lower() == "pm")
    seconds = float((date["second"] or "0").replace(",", "."))
    try:
        local = datetime.datetime(year, month, day, hour, int(date["minute"] or 0), int(seconds))
    except ValueError:
        raise ValueError(f"is not a date that exists; {_ADVICE}") from None
    return calendar.timegm(local.timetuple()) + seconds % 1 - _offset(date["zone"] or "", local)


def _day(date: re.Match[str], order: str | None) -> tuple[int, int, int]:
    a, b, c = date["a"], date["b"], date["c"]
    if len(a) == 4 and a.isdecimal():
        return int(a), _month(b), int(c)
    if a.isalpha() or b.isalpha():
        order = "mdy" if a.isalpha() else "dmy"
    elif order is None and (date["gap"] == "." or a == b):
        order = "dmy"
    elif order is None:
        raise ValueError("is ambiguous: give --date-order dmy or --date-order mdy")
    day, month = (a, b) if order == "dmy" else (b, a)
    return int(c) + 2000 * (len(c) == 2), _month(month), int(day) if day.isdecimal() else 0


def _month(word: str) -> int:
    """Return 0 for a word that is no month."""
    if word.isdecimal():
        return int(word)
    return _MONTHS.index(word[:3].lower()) + 1 if word[:3].lower() in _MONTHS else 0


def _offset(zone: str, local: datetime.datetime) -> float:
    if zone.upper() in _ZONES:
        return _ZONES[zone.upper()] * 3600
    if (offset := _OFFSET.fullmatch(zone)) and int(offset[2]) <= 14:
        return int(offset[1] + "1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    with contextlib.suppress(KeyError, ValueError, OSError):
        if "/" in zone and (shift := zoneinfo.ZoneInfo(zone).utcoffset(local)) is not None:
            return shift.total_seconds()
    raise ValueError(f"has a time zone that is not known; {_ADVICE}")
