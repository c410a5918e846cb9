"""The options for reading the tables, and the warnings that reading them gives."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Sequence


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


@dataclasses.dataclass
class Notes:
    """The warnings so far. A *doubt* is a warning that the answer may be wrong."""

    warnings: list[str] = dataclasses.field(default_factory=list)
    has_doubts: bool = False

    def doubt(self, warning: str) -> None:
        """Warn of something unread that may change the answer, which is then not called optimal."""
        self.warnings.append(warning)
        self.has_doubts = True
