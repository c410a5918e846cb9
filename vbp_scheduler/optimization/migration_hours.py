"""The hours of each day in which ``vbp optimize`` may migrate servers and switch hosts off."""

from __future__ import annotations

import dataclasses
import datetime
import re
import zoneinfo

from vbp_scheduler.errors import quote

_DAY_MINUTES = 24 * 60
_TIME = r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)"


@dataclasses.dataclass(frozen=True)
class MigrationHours:
    text: str
    first_minute: int  # of the day
    minutes: int  # that it lasts, also past midnight
    zone: datetime.tzinfo

    @classmethod
    def parse(cls, text: str) -> MigrationHours:
        """Read "22:00-06:00" or "22:00-06:00 Europe/Berlin", or raise ValueError."""
        if not (match := re.fullmatch(rf"{_TIME}\s*-\s*{_TIME}(?:\s+(\S+))?", text.strip())):
            raise ValueError(f"{quote(text)} is not like 22:00-06:00 or 22:00-06:00 Europe/Berlin")
        start, end = (60 * int(match[group]) + int(match[group + 1]) for group in (1, 3))
        if start == end:
            raise ValueError(
                f"{quote(text)} ends when it begins. For the whole day, leave it empty"
            )
        try:
            zone = zoneinfo.ZoneInfo(match[5]) if match[5] else datetime.timezone.utc
        except (KeyError, OSError, ValueError):
            raise ValueError(
                f"{quote(match[5])} is not a time zone, such as Europe/Berlin"
            ) from None
        shown = text.strip() + ("" if match[5] else " UTC")
        return cls(shown, start, (end - start) % _DAY_MINUTES or _DAY_MINUTES, zone)

    def contains(self, unix_s: float) -> bool:
        local = datetime.datetime.fromtimestamp(unix_s, self.zone)
        return (60 * local.hour + local.minute - self.first_minute) % _DAY_MINUTES < self.minutes

    def __str__(self) -> str:
        return self.text
