"""Turn counters of CPU time into the CPUs in use.

A server's load in a step is the CPU time that its counters gained, over the time that they
covered. Prometheus's ``rate`` divides by its whole window instead. That makes a server seem idle
when a series begins or ends, needs a window that suits the scrape interval, and counts a server
twice if it is scraped twice.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import Series

# Two samples that are further apart leave a gap, since their mean would hide the peaks.
LONGEST_INTERVAL_S = 2100
# A migration or a restart loses the interval in which the counter began anew. With slow scrapes
# that empties up to this many steps.
_BRIDGED_STEPS = 2


class Sums:
    """Adds up the series of each server, in steps that begin and end at the given times."""

    def __init__(self, servers: int, begins_s: model.Floats, ends_s: model.Floats) -> None:
        self._begins_s, self._ends_s = begins_s, ends_s
        self._used_s = np.zeros((servers, len(ends_s)), dtype=np.float32)
        self._covered_s = self._used_s.copy()

    def add(self, server: int, times_s: model.Floats, cpu_s: model.Floats, repeats: bool) -> None:
        """Add one series. A sample may be nan, or be there twice."""
        known = np.isfinite(times_s) & np.isfinite(cpu_s)
        times_s, first = np.unique(times_s[known], return_index=True)
        cpu_s = cpu_s[known][first]
        if repeats and len(times_s):
            is_poll = _is_poll(times_s, cpu_s)
            times_s, cpu_s = times_s[is_poll], cpu_s[is_poll]
        if len(times_s) < 2:
            return
        gained, elapsed = np.diff(cpu_s), np.diff(times_s)
        counts = (gained >= 0) & (elapsed <= LONGEST_INTERVAL_S)
        for total, amounts in ((self._used_s, gained), (self._covered_s, elapsed)):
            so_far = np.append(0, np.cumsum(amounts * counts))
            at_ends = np.interp(self._ends_s, times_s, so_far)
            total[server] += at_ends - np.interp(self._begins_s, times_s, so_far)

    def cpus(self) -> Series:
        """Return a row for each server, with nan in the steps that no counter covered."""
        cpus = np.full_like(self._used_s, np.nan)
        np.divide(self._used_s, self._covered_s, out=cpus, where=self._covered_s > 0)
        for steps in range(1, _BRIDGED_STEPS + 1):
            around = np.maximum(cpus[:, : -steps - 1], cpus[:, steps + 1 :])
            for offset in range(1, steps + 1):
                between = cpus[:, offset : offset + around.shape[1]]
                np.copyto(between, around, where=np.isnan(between))
        return cpus


def _is_poll(times_s: model.Floats, cpu_s: model.Floats) -> model.Bools:
    """Flag the new values, and those of a counter that stands still for longer than any poll."""
    is_new = np.append(True, np.diff(cpu_s) != 0)
    lasts_s = times_s[np.append(is_new[1:], True)] - times_s[is_new]
    return is_new | (lasts_s > LONGEST_INTERVAL_S)[np.cumsum(is_new) - 1]
