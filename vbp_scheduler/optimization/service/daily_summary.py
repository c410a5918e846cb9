"""Count the energy that parking saves, and sum up each day in the log."""

from __future__ import annotations

import collections
import time

from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import DAY_S

_WATT_SECONDS_PER_KWH = 3_600_000


class DailySummary:
    """A day ends at midnight UTC. The first one begins when the service does."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._last_s: float | None = None
        self._hosts, self._watts_off = dict[str, int](), 0.0  # as they have been since then
        self._begin_day()

    def note(self, now: float, hosts_off: int, idle_watts: float) -> None:
        """For each check. What it saw holds until the next."""
        while self._last_s is not None and self._last_s < now:
            midnight_s = (self._last_s // DAY_S + 1) * DAY_S
            until_s = min(now, midnight_s)
            seconds = until_s - self._last_s
            self._seconds += seconds
            for state, count in self._hosts.items():
                self._host_seconds[state] += count * seconds
            self._journal.kwh_saved += self._watts_off * seconds / _WATT_SECONDS_PER_KWH
            if until_s == midnight_s:
                self._journal.say(self._summary(self._last_s, idle_watts))
                self._begin_day()
            self._last_s = until_s
        self._last_s, self._hosts, self._watts_off = (
            now,
            self._journal.hosts,
            hosts_off * idle_watts,
        )

    def _begin_day(self) -> None:
        self._seconds, self._host_seconds = 0.0, collections.defaultdict[str, float](float)
        self._totals_before = self._totals()

    def _totals(self) -> list[float]:
        journal = self._journal
        switches = journal.switches["parked"], journal.switches["woken"]
        failures = sum(journal.failures.values())
        return [journal.migrations["moved"], *switches, failures, journal.kwh_saved]

    def _summary(self, day_s: float, idle_watts: float) -> str:
        moves, parked, woken, failures, kwh = (
            now - before for now, before in zip(self._totals(), self._totals_before)
        )
        hosts = ", ".join(
            f"{self._host_seconds[state] / self._seconds:,.1f} {state.replace('_', ' ')}"
            for state in ("in_use", "standby", "parked")
        )
        return (
            f"Summary of {time.strftime('%Y-%m-%d', time.gmtime(day_s))} "
            f"({self._seconds / 3600:.1f} h). Hosts on average: {hosts}. {moves:,} move(s), "
            f"{parked:,} host(s) parked, {woken:,} woken, {failures:,} failure(s). "
            f"{kwh:,.1f} kWh saved, at {idle_watts:g} W for each host that was off."
        )
