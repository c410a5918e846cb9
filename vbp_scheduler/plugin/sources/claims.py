"""Read which pending instances have claimed already, and the latest usage of their hosts.

A build request outlives its instance's claim, so during a burst an instance can count twice: in
Placement and as pending. Also, Nova's allocation candidates are as old as the request, so they miss
the latest claims. One read of a provider's allocations corrects both, and the providers'
generations show which ones need reading.
"""

from __future__ import annotations

import collections
import dataclasses
import threading
import time
from collections.abc import Mapping, Sequence

from vbp_scheduler.plugin.sources import placement

MAX_READS = 24  # with more changed providers, the pending instances are looked up instead
MAX_AGE_S = 30.0  # how long a usage is cached; longer than a request takes to reach its plan
FRESH_S = 2.0  # a usage this young is probably newer than the request's candidates
LOCK_TIMEOUT_S = 1.0  # how long to wait for another request's read, which may hang
_MAX_PLANNED = 1000  # instances to remember; by then the oldest no longer has a build request


@dataclasses.dataclass(frozen=True)
class _UsageCache:
    listed_at: float
    generations: Mapping[str, int]
    usages: Mapping[str, tuple[float, placement.Usage]]  # with the time of the read


class ClaimReader:
    """Requests read one at a time and share the result, which spares Placement in a burst."""

    def __init__(self) -> None:
        self._cache = _UsageCache(float("-inf"), {}, {})  # replaced whole
        self._lock = threading.Lock()
        self._planned: collections.deque[str] = collections.deque(maxlen=_MAX_PLANNED)

    def expect(self, instances: Sequence[str]) -> None:
        """Record that this worker has planned these instances, so they are about to claim."""
        self._planned.extend(instances)

    def knows_of_no_claim(self, pending: Sequence[str]) -> bool:
        """Return whether this worker has neither planned any of ``pending`` nor seen it claim.

        A new worker returns False, since it cannot tell what happened before it started.
        """
        claimed = [self._planned.copy(), *(u.consumers for _, u in self._cache.usages.values())]
        return bool(self._planned) and all(map(set(pending).isdisjoint, claimed))

    def read(
        self, pending: Sequence[str], summaries: Mapping[str, placement.Summary]
    ) -> dict[str, placement.Usage]:
        """Return the usage of providers with recent claims. ``pending`` is oldest first."""
        asked_at = time.monotonic()
        has_lock = self._lock.acquire(timeout=LOCK_TIMEOUT_S)
        try:
            cache = self._cache
            if cache.listed_at <= asked_at:
                cache = self._cache = _refreshed(cache, pending, summaries)
        finally:
            if has_lock:
                self._lock.release()
        return {provider: usage for provider, (_, usage) in cache.usages.items()}


def _refreshed(
    cache: _UsageCache, pending: Sequence[str], summaries: Mapping[str, placement.Summary]
) -> _UsageCache:
    now = time.monotonic()
    generations = placement.generations()
    usages = {
        provider: (read_at, usage)
        for provider, (read_at, usage) in cache.usages.items()
        if generations.get(provider) == usage.generation
        and (now - read_at < MAX_AGE_S or not usage.consumers.isdisjoint(pending))
    }
    changed = {p for p, number in generations.items() if cache.generations.get(p) != number}
    if len(changed) > MAX_READS:
        # After a restart or a long pause, it takes fewer reads to ask about each instance.
        claimed = {uuid for _, usage in usages.values() for uuid in usage.consumers}
        unlocated = [uuid for uuid in pending if uuid not in claimed][:MAX_READS]
        changed = set().union(*map(placement.providers_of, unlocated))
    # Deleting an allocation does not raise the generation. So a provider is also read again if the
    # cache differs from the request's own numbers.
    mismatched = {
        provider
        for provider, (read_at, usage) in usages.items()
        if now - read_at >= FRESH_S
        and provider in summaries
        and placement.used_in(summaries[provider]) != usage.used
    }
    for provider in (changed - usages.keys()) | mismatched:
        usages[provider] = time.monotonic(), placement.usage(provider)
    return _UsageCache(now, generations, usages)
