"""A clock for code that polls the cloud, which skips the time in which nothing would happen."""

from __future__ import annotations

import threading
import time
from typing import Any

import fixtures
import futurist


class SkippingClock(fixtures.Fixture):
    """Stands in for the module ``time``. A sleep ends early once Nova has no work under way.

    The rest of the sleep then counts as passed, for the thread that slept. So a limit of 15 s
    is reached at once on an idle cloud, but never sooner than in real time on a busy one.
    """

    def _setUp(self) -> None:
        self._under_way: set[Any] = set()
        self._skipped = threading.local()
        submit = futurist.ThreadPoolExecutor.submit

        def submit_and_note(executor: Any, work: Any, /, *args: Any, **kwargs: Any) -> Any:
            future = submit(executor, work, *args, **kwargs)
            # A service's heartbeat is a loop that never ends.
            if not getattr(work, "__module__", "").startswith("oslo_service."):
                self._under_way.add(future)
                future.add_done_callback(self._under_way.discard)
            return future

        # Nova's services do all their work in these pools.
        self.useFixture(
            fixtures.MockPatchObject(futurist.ThreadPoolExecutor, "submit", submit_and_note)
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(time, name)

    def monotonic(self) -> float:
        return time.monotonic() + getattr(self._skipped, "seconds", 0.0)

    def sleep(self, seconds: float) -> None:
        end, idle_checks = self.monotonic() + seconds, 0
        # A message waits up to 50 ms for its receiver, and is not under way until then.
        while idle_checks < 3 and self.monotonic() < end:
            time.sleep(0.02)
            idle_checks = 0 if self._under_way else idle_checks + 1
        self._skipped.seconds = max(end, self.monotonic()) - time.monotonic()
