"""Which pending instances have claimed already, and the newest use of their hosts.

A build request outlives its claim, so in a burst Placement and the database count some instances
twice. And Nova's candidates are as old as the request, so they miss the latest claims. One read of
a provider's allocations settles both, and provider generations say which ones to read.
"""

from __future__ import annotations

import collections
import dataclasses
import threading
import time
from collections.abc import Mapping, Sequence

from vbp_scheduler.plugin.sources import placement

MAX_READS = 24
KEPT_S = 30.0  # longer than a request takes from its candidates to its plan
TRUSTED_S = 2.0  # a reading this young is probably newer than the request's candidates
PATIENCE_S = 1.0  # for another request's read, which may hang
_PLANNED_KEPT = 1000  # more than can have claimed and still have a build request


@dataclasses.dataclass(frozen=True)
class _Known:
    listed_at: float
    generations: Mapping[str, int]
    usages: Mapping[str, tuple[float, placement.Usage]]  # with the time of the read


class ClaimReader:
    """Requests take turns and share what was read, so a burst adds little load to Placement."""

    def __init__(self) -> None:
        self._known = _Known(float("-inf"), {}, {})  # replaced whole
        self._turn = threading.Lock()
        self._planned: collections.deque[str] = collections.deque(maxlen=_PLANNED_KEPT)

    def expect(self, instances: Sequence[str]) -> None:
        self._planned.extend(instances)

    def knows_of_no_claim(self, pending: Sequence[str]) -> bool:
        """False for a new worker, which cannot tell what has happened before."""
        claimed = [self._planned.copy(), *(u.consumers for _, u in self._known.usages.values())]
        return bool(self._planned) and all(map(set(pending).isdisjoint, claimed))

    def read(
        self, pending: Sequence[str], summaries: Mapping[str, placement.Summary]
    ) -> dict[str, placement.Usage]:
        """Return the usage of providers with recent claims. ``pending`` is oldest first."""
        asked_at = time.monotonic()
        has_turn = self._turn.acquire(timeout=PATIENCE_S)
        try:
            known = self._known
            if known.listed_at <= asked_at:
                known = self._known = _catch_up(known, pending, summaries)
        finally:
            if has_turn:
                self._turn.release()
        return {provider: usage for provider, (_, usage) in known.usages.items()}


def _catch_up(
    known: _Known, pending: Sequence[str], summaries: Mapping[str, placement.Summary]
) -> _Known:
    now = time.monotonic()
    generations = placement.generations()
    usages = {
        provider: (read_at, usage)
        for provider, (read_at, usage) in known.usages.items()
        if generations.get(provider) == usage.generation
        and (now - read_at < KEPT_S or not usage.consumers.isdisjoint(pending))
    }
    changed = {p for p, number in generations.items() if known.generations.get(p) != number}
    if len(changed) > MAX_READS:
        # After a start or a quiet spell, asking about each instance is the shorter way.
        claimed = {uuid for _, usage in usages.values() for uuid in usage.consumers}
        unsure = [uuid for uuid in pending if uuid not in claimed][:MAX_READS]
        changed = set().union(*map(placement.providers_of, unsure))
    # A deletion leaves the generation as it is, so a disagreement needs a new read.
    disputed = {
        provider
        for provider, (read_at, usage) in usages.items()
        if now - read_at >= TRUSTED_S
        and provider in summaries
        and placement.used_in(summaries[provider]) != usage.used
    }
    for provider in (changed - usages.keys()) | disputed:
        usages[provider] = time.monotonic(), placement.usage(provider)
    return _Known(now, generations, usages)
