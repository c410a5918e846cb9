"""How the load has behaved lately: the only forecast that the decisions use."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.optimization.settings import OptimizeSettings

# How far back ``time_within`` looks for earlier dips in the load. A longer time avoids more moves
# for dips that soon end, but is slower to see that a load has gone for good.
_PRECEDENT_S = 6 * 3600


class History:
    """Samples of the load, each with a row per pool. A sample holds until the next."""

    def __init__(self, pools: int, resources: int, settings: OptimizeSettings) -> None:
        self._settings = settings
        self._count = 0
        self._times = np.zeros(0)
        self._loads = np.zeros((0, pools, resources), dtype=np.int64)
        self._rises = self._loads.copy()

    @staticmethod
    def span(settings: OptimizeSettings) -> float:
        """Return how many seconds of samples the decisions need."""
        longest = max(settings.history_time, settings.min_empty_time, _PRECEDENT_S)
        return longest + settings.reaction_time

    def note(self, now: float, load: model.Ints) -> None:
        if self._count == len(self._times):
            self._make_room(now)
        last = self._count
        self._times[last], self._loads[last] = now, load
        self._count += 1
        lately = self._since(now - self._settings.reaction_time)
        self._rises[last] = load - self._loads[lately].min(axis=0)

    def largest_burst(self, now: float) -> model.Ints:
        """Return the most that each pool's load has risen in the time to wake a host."""
        first = np.searchsorted(self._times[: self._count], now - self._settings.history_time)
        return self._rises[first : self._count].max(axis=0, initial=0)

    def doubt(self, now: float) -> float:
        """Return a factor for the larger bursts that a short history may have missed.

        It is 2 at the start, 1.5 after half of ``history_time``, and 1 from ``history_time`` on.
        """
        begin = self._times[: self._count].min(initial=now)
        return 2 - min((now - begin) / self._settings.history_time, 1)

    def peak(self, since: float) -> model.Ints:
        return self._loads[self._since(since)].max(axis=0, initial=0)

    def time_within(self, capacity: model.Ints, now: float) -> float:
        """Estimate how long the whole load will stay within a capacity.

        That is the time that it lately spent within it, divided by how often it rose above it. A
        load that dips for five minutes in each hour gives 300 seconds. One that rose above the
        capacity at most once gives infinity.
        """
        samples = self._since(now - _PRECEDENT_S)
        within = (self._loads[samples].sum(axis=1) <= capacity).all(axis=1)
        times = np.append(np.maximum(self._times[samples], now - _PRECEDENT_S), now)
        returns = int((within[:-1] & ~within[1:]).sum())
        return float(np.diff(times) @ within) / returns if returns > 1 else np.inf

    def _since(self, time: float) -> slice:
        """The sample that held at a time, and all later ones."""
        after = int(np.searchsorted(self._times[: self._count], time, side="right"))
        return slice(max(after - 1, 0), self._count)

    def _make_room(self, now: float) -> None:
        kept = self._since(now - self.span(self._settings))
        self._count = kept.stop - kept.start
        self._times, self._loads, self._rises = (
            np.resize(samples[kept], (2 * self._count + 1, *samples.shape[1:]))
            for samples in (self._times, self._loads, self._rises)
        )
