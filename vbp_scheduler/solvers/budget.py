"""How long a solver may work."""

from __future__ import annotations

import math
import time


class Budget:
    """A deadline that starts when the object is made, and a count of the work done.

    A busy machine must give the same plan as an idle one, so the clock is used only to end a
    search. Every other choice depends on ``planned`` and ``work``: the work allowed and the work
    done, both estimated in seconds of an ordinary idle core. The budget also expires when ``work``
    reaches ``most_work``.

    ``quick`` asks a solver for a small, fixed amount of work instead of using all the time.
    """

    def __init__(self, seconds: float, quick: bool = False, planned: float | None = None) -> None:
        self._deadline = time.monotonic() + seconds
        self.quick = quick
        self.planned = seconds if planned is None else planned
        self.work = 0.0
        self.most_work = math.inf
        self.was_cut = False  # whether the clock has ended this budget or one of its parts
        self._parent: Budget | None = None

    @property
    def remaining(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        if self.work >= self.most_work:
            return True
        if is_late := time.monotonic() >= self._deadline:
            self.note_cut()
        return is_late

    def note_cut(self) -> None:
        """Record that the clock ended a search, whose result may therefore vary between runs."""
        self.was_cut = True
        if self._parent is not None:
            self._parent.note_cut()

    def spend(self, seconds: float) -> None:
        """Count work that is estimated to take this many seconds."""
        self.work += seconds
        if self._parent is not None:
            self._parent.spend(seconds)

    def step(self, fraction: float) -> Budget:
        """Return a budget for a fraction of the remaining work, with the same deadline.

        A quick budget's deadline is tight, so its steps get a fraction of the time instead.
        """
        if self.quick:
            return self.share(fraction)
        step = self._part(self.remaining, fraction)
        step.most_work = min(step.most_work, step.planned)
        return step

    def share(self, fraction: float) -> Budget:
        """Return a budget for a fraction of the time left, for code that does not count work."""
        return self._part(self.remaining * fraction, fraction)

    def _part(self, seconds: float, fraction: float) -> Budget:
        # Work that ran over its estimate must not leave later steps with nothing.
        left = max(self.planned - self.work, self.planned / 10)
        part = Budget(seconds, self.quick, left * fraction)
        part.most_work, part._parent = self.most_work - self.work, self
        return part
