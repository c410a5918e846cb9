"""How long a solver may work."""

from __future__ import annotations

import time


class Budget:
    """A deadline that starts when the object is made.

    ``quick`` asks for a small, counted amount of work instead of all the time there is. The same
    problem then gives the same plan on any machine, unless the deadline comes first.
    """

    def __init__(self, seconds: float, quick: bool = False) -> None:
        self._deadline = time.monotonic() + seconds
        self.quick = quick

    @property
    def remaining(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._deadline

    def share(self, fraction: float) -> Budget:
        """Return a budget for one step, which leaves the rest of the time to later steps."""
        return Budget(self.remaining * fraction, self.quick)
