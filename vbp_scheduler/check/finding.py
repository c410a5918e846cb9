"""What a check reports."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Sequence


class Level(enum.IntEnum):
    """The values are those of ``nova-status upgrade check``."""

    NOTE = 0
    WARNING = 1
    FAILURE = 2


@dataclasses.dataclass(frozen=True)
class Finding:
    level: Level
    problem: str
    fix: Sequence[str] = ()  # lines to put in nova.conf, starting with the section's heading
