"""The options for reading the tables, and the warnings that reading them gives."""

from __future__ import annotations

import dataclasses
import enum
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction

from vbp_scheduler.ceilings import DEFAULT_MAX_LOAD, Ceilings, MaxFill, by_resource_class
from vbp_scheduler.errors import Path, quote

_MAX_RATIO = 1000


class Use(enum.Enum):
    """What the command does with the VMs. It decides what other programs' columns mean."""

    PLACE = "place"
    REPLAY = "replay"
    AS_THEY_RUN = "as they run"


@dataclasses.dataclass(frozen=True)
class Options:
    encoding: str | None = None  # the code page of files that are not Unicode
    cost: str | None = None  # the heading of the hosts' cost
    columns: Sequence[str] = ()  # each as --column takes it: HEADING=NAME
    date_order: str | None = None  # "dmy" or "mdy", for dates such as 01/02/2026
    use: Use = Use.AS_THEY_RUN
    load: Path | None = None  # the load table
    failure_domain: str | None = None  # the heading of the hosts' racks, or the like
    allocation_ratios: Mapping[str, Fraction] = dataclasses.field(default_factory=dict)  # by class
    max_load: float | None = None  # None: the default, and no error if there is no measured load
    max_fill: MaxFill = dataclasses.field(default_factory=MaxFill)
    max_project_share: float | None = None

    @property
    def ceilings(self) -> Ceilings:
        max_load = self.max_load or DEFAULT_MAX_LOAD
        return Ceilings(max_load, self.max_fill, self.max_project_share)


def parse_allocation_ratios(text: str) -> dict[str, Fraction]:
    """Read "vcpus=4,ram_gb=1.5" as a ratio for each resource class, or raise ValueError."""
    if "=" not in text:
        raise ValueError(f"{quote(text)} does not name a resource, as vcpus=4,ram_gb=1.5 does")
    ratios = {}
    for name, value in by_resource_class(text):
        number = value.removesuffix(":1")
        if not re.fullmatch(r"\d*\.?\d{1,6}", number) or not 0 < float(number) <= _MAX_RATIO:
            raise ValueError(f"{quote(value)} is not a ratio above 0 and up to {_MAX_RATIO}")
        ratios[name] = Fraction(number)
    return ratios


@dataclasses.dataclass
class Notes:
    """The warnings so far. A *doubt* is a warning that the answer may be wrong."""

    warnings: list[str] = dataclasses.field(default_factory=list)
    has_doubts: bool = False

    def doubt(self, warning: str) -> None:
        """Warn of something unread that may change the answer, which is then not called optimal."""
        self.warnings.append(warning)
        self.has_doubts = True
