"""Read one cell of CPUs in use."""

from __future__ import annotations

import math
import re

from vbp_scheduler.formats import cells

_GAPS = {"", "-", "nan", "na", "#n/a", "undefined", "no data", *map(str.lower, cells.NONES)}
# Grafana's formatted values may have a unit. Kubernetes users write 0.25 CPUs as 250m.
_WITH_UNIT = re.compile(r"(-?(?:\d+\.?\d*|\.\d+))\s*(m?)(?i:v?cpus?|cores?)?")
_LARGEST = 1e38  # of float32
_MOST_REMEMBERED = 2**16


def parse(cell: str) -> float:
    """Return nan for a gap, or raise ValueError. No VM uses thousands, so 1,024 is about 1."""
    text = cell.replace(",", ".")
    try:
        value = float(text)
    except ValueError:
        value = _formatted(cells.trim(text).replace("\u2212", "-"))
    return math.copysign(math.inf, value) if abs(value) > _LARGEST else value


class Remembered(dict[str, float]):
    """Looking a cell up parses it. Most cells repeat, and then no Python code runs."""

    def __missing__(self, cell: str) -> float:
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        self[cell] = value = parse(cell)
        return value


def _formatted(text: str) -> float:
    if text.lower() in _GAPS:
        return math.nan
    if stated := _WITH_UNIT.fullmatch(text):
        return float(stated[1]) / (1000 if stated[2] else 1)
    if text.endswith("%"):
        raise ValueError(
            "is a percentage, which may be of one CPU or of all the VM's; give CPUs in use, such "
            "as 1.5"
        )
    raise ValueError("is not a number of CPUs in use; leave the cell empty if it is not known")
