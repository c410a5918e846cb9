"""How long a solver may work."""

from __future__ import annotations

import math
import time


class Budget:
    """A deadline that starts when the object is made, and a count of the work done.

    So that a busy machine gives the same plan as an idle one, the clock only ends a search. Every
    other choice goes by ``planned`` and ``work``, in seconds of an ordinary, idle core.

    ``quick`` asks for a small, counted amount of work instead of all the time there is.
    """

    def __init__(self, seconds: float, quick: bool = False, planned: float | None = None) -> None:
        self._deadline = time.monotonic() + seconds
        self.quick = quick
        self.planned = seconds if planned is None else planned
        self.work = 0.0
        self.most_work = math.inf
        self.was_cut = False  # the clock has ended it, or one of its parts
        self._whole: Budget | None = None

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
        self.was_cut = True
        if self._whole is not None:
            self._whole.note_cut()

    def spend(self, seconds: float) -> None:
        """Count work, as estimated from its size."""
        self.work += seconds
        if self._whole is not None:
            self._whole.spend(seconds)

    def step(self, fraction: float) -> Budget:
        """Return a budget for a part of the planned work, under the same deadline.

        A quick budget has no time to lose, so its steps go by the clock.
        """
        if self.quick:
            return self.share(fraction)
        step = self._part(self.remaining, fraction)
        step.most_work = min(step.most_work, step.planned)
        return step

    def share(self, fraction: float) -> Budget:
        """Return a budget for a part of the time, for a step that does not count its work."""
        return self._part(self.remaining * fraction, fraction)

    def _part(self, seconds: float, fraction: float) -> Budget:
        # Work that ran over its estimate must not leave later steps with nothing.
        left = max(self.planned - self.work, self.planned / 10)
        part = Budget(seconds, self.quick, left * fraction)
        part.most_work, part._whole = self.most_work - self.work, self
        return part
