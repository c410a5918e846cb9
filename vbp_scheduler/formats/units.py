"""The units that a heading or a cell may state. As in Nova, 1 GB is 1024 MB."""

from __future__ import annotations

import re
from collections.abc import Container
from fractions import Fraction

from vbp_scheduler.formats import columns

BYTES = {"bytes": 1, "b": 1} | {
    prefix + ending: 1024**power
    for power, prefix in enumerate("kmgt", 1)
    for ending in ("ib", "b", "i", "")
}
SECONDS = {
    **dict.fromkeys(("seconds", "secs", "sec", "s"), 1),
    **dict.fromkeys(("minutes", "mins", "min"), 60),
    **dict.fromkeys(("hours", "hour", "hrs", "hr", "h"), 3600),
    **dict.fromkeys(("days", "day", "d"), 86400),
}
WATTS = {"w": 1, "kw": 1000}
_PLACEMENTS_UNIT = {columns.MEMORY: "mb", columns.DISK: "gb"}
_STATED = re.compile(r"(.*\d)\s*([a-zA-Z]+)")


def size(unit: str, resource_class: str) -> Fraction:
    """Convert a unit of bytes to Placement's unit for a class: "gb" of RAM gives 1024."""
    return Fraction(BYTES[unit], BYTES[_PLACEMENTS_UNIT[resource_class]])


def split(cell: str, known: Container[str]) -> tuple[str, str]:
    """Split "32 GB" into "32" and "gb". The unit is empty if the cell states no known one."""
    stated = _STATED.fullmatch(cell) if cell[-1:].isalpha() else None
    return (stated[1], stated[2].lower()) if stated and stated[2].lower() in known else (cell, "")
