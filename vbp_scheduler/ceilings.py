"""How far an operator lets hosts be packed. The plugin and the commands share these definitions.

Bookings are hard limits. A *ceiling* is lower, and gives way when a boot, an evacuation or a drain
would otherwise find no host.
"""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.errors import quote

DEFAULT_MAX_LOAD = 0.8
_CLASS_OF_COLUMN = {
    "vcpus": "VCPU",
    "ram_mb": "MEMORY_MB",
    "ram_gb": "MEMORY_MB",
    "disk_gb": "DISK_GB",
}
_DIVISIBLE = {*_CLASS_OF_COLUMN.values(), "PCPU"}
_ROUNDING_ERROR = 1e-9  # 0.29 * 100 is just below 29, and 0.07 * 100 just above 7


@dataclasses.dataclass(frozen=True)
class MaxFill:
    """The share of each resource that bookings may take on a host."""

    share: float = 1.0  # of the classes that ``by_class`` does not name
    by_class: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> MaxFill:
        """Read "0.9", or "vcpus=0.5,MEMORY_MB=0.9". Raise ValueError for anything else."""
        if "=" not in text:
            return cls(parse_share(text))
        return cls(1.0, {name: parse_share(value) for name, value in by_resource_class(text)})

    @property
    def is_set(self) -> bool:
        return min([self.share, *self.by_class.values()]) < 1

    def limits(self, classes: Sequence[str], capacity: model.Ints) -> model.Ints:
        """Return how much of ``capacity``, which has a column for each class, may be booked.

        At 0.9, a host of 48 vCPUs may have 43 booked. Devices such as GPUs are used whole, so a
        share without a name leaves them alone.
        """
        shares = [
            self.by_class.get(name, self.share if name in _DIVISIBLE else 1.0) for name in classes
        ]
        return np.floor(capacity * np.array(shares) + _ROUNDING_ERROR).astype(np.int64)


@dataclasses.dataclass(frozen=True)
class Ceilings:
    """``max_load`` applies only where the load was measured. The others are off by default."""

    max_load: float = DEFAULT_MAX_LOAD  # of a host's physical CPUs
    max_fill: MaxFill = dataclasses.field(default_factory=MaxFill)
    max_project_share: float | None = None
    # For this many seconds at the end of the measurements, no sample may be over ``max_load``.
    # Rounds set it, since a week's 99th percentile sees a new load only after 100 minutes.
    strict_time: float = 0


def most_on_a_host(max_project_share: float, servers: npt.ArrayLike) -> model.Ints:
    """Return how many of a project's ``servers`` one host should hold: at 0.25, 3 of 10."""
    most = np.ceil(max_project_share * np.asarray(servers) - _ROUNDING_ERROR)
    return np.maximum(most, 1).astype(np.int64)


def parse_share(text: str) -> float:
    """Read a share such as "0.8" or "80%". Raise ValueError unless it is above 0 and at most 1."""
    number = text.strip()
    try:
        value = float(number[:-1]) / 100 if number.endswith("%") else float(number)
    except ValueError:
        value = math.nan
    if not 0 < value <= 1:
        raise ValueError(f"{quote(text)} is not a share above 0 and up to 1, such as 0.8")
    return value


def by_resource_class(text: str) -> list[tuple[str, str]]:
    """Split "vcpus=4,DISK_GB=2" into ("VCPU", "4") and ("DISK_GB", "2"), or raise ValueError."""
    pairs: dict[str, str] = {}
    for part in text.split(","):
        column, _, value = (word.strip() for word in part.partition("="))
        name = _CLASS_OF_COLUMN.get(column.lower(), column.upper())
        if not value or not re.fullmatch(r"[A-Z][A-Z0-9_]*", name):
            raise ValueError(f"{quote(part)} is not a resource and a number, such as vcpus=0.8")
        if name in pairs:
            raise ValueError(f"{quote(column)} is given twice")
        pairs[name] = value
    return list(pairs.items())
