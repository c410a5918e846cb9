"""Remember all hosts, including those that are too full to be a request's candidates.

Such hosts matter to the plan, because smaller pending instances can use them. The cached numbers
may be old, so they are used only to order hosts and never to refuse one.
"""

from __future__ import annotations

import collections
import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from oslo_log import log as logging

from vbp_scheduler.plugin.sources import hardware, placement, threads

LOG = logging.getLogger(__name__)

MEMORY = "MEMORY_MB"


class HostInfo(NamedTuple):
    """What Nova, rather than Placement, knows of a host."""

    host: str
    nodename: str
    aggregates: list[Any]
    stock: hardware.HardwareStock | None = None


class ProviderCache:
    def __init__(self, refresh_interval: float) -> None:
        self._interval = refresh_interval
        self._next_refresh = float("-inf")
        self._threads = threads.BoundedThreads(width=2)
        self._lock = threading.Lock()
        self._summaries: dict[str, placement.Summary] = {}
        self._infos: dict[str, HostInfo] = {}

    def update(
        self, summaries: Mapping[str, placement.Summary], hosts: Iterable[Any]
    ) -> dict[str, HostInfo]:
        """Remember what a request saw; return the infos of its HostStates."""
        infos = {
            host.uuid: HostInfo(
                host.host, host.nodename, host.aggregates, hardware.stock_of_host(host)
            )
            for host in hosts
        }
        with self._lock:
            self._summaries.update(summaries)
            self._infos.update(infos)
        return infos

    def expect_claim(self, provider: str, demand: placement.Amounts) -> None:
        """Add a planned claim now: if it fills the host, later candidates will not include it."""
        with self._lock:
            if summary := self._summaries.get(provider):
                used = collections.Counter(placement.used_in(summary))
                used.update(demand)
                self._summaries[provider] = placement.with_used(summary, used)

    def agrees_with(self, summaries: Mapping[str, placement.Summary]) -> bool:
        """Return whether nothing but the expected claims has happened to these providers."""
        with self._lock:
            known = self._summaries
            return all(
                provider in known and known[provider]["resources"] == summary["resources"]
                for provider, summary in summaries.items()
            )

    def copy(self) -> tuple[dict[str, placement.Summary], dict[str, HostInfo]]:
        with self._lock:
            return dict(self._summaries), dict(self._infos)

    def refresh_if_due(self, timeout: float) -> float:
        """Read all hosts in the background; return what is left of ``timeout``.

        Only a worker's first request waits for the read, and for half of its time at most.
        """
        now = time.monotonic()
        with self._lock:
            if now < self._next_refresh:
                return timeout
            is_first = self._next_refresh == float("-inf")
            self._next_refresh = now + self._interval
        try:
            job = self._threads.start(self._refresh, min(timeout / 2, self._interval))
        except threads.Unavailable as error:
            LOG.warning("vbp fallback: Placement %s; keeping the last list of all hosts", error)
            return timeout
        if not is_first:
            return timeout
        try:
            job.result(timeout / 2)
        except threads.Unavailable as error:
            LOG.warning("vbp fallback: Placement %s; the list of all hosts comes later", error)
        return round(max(timeout - (time.monotonic() - now), timeout / 2), 3)

    def _refresh(self) -> None:
        before, _ = self.copy()
        try:
            fresh = placement.summaries({MEMORY: 1})
            existing = placement.generations()
        except Exception as error:
            LOG.warning(
                "vbp fallback: Placement failed: %r; keeping the last list of all hosts", error
            )
            return
        with self._lock:
            # What requests wrote during the read is at least as new.
            newer = {p: s for p, s in self._summaries.items() if s is not before.get(p)}
            full = {p: _out_of_memory(s) for p, s in before.items() if p not in fresh}
            merged = {**full, **fresh, **newer}
            self._summaries = {p: s for p, s in merged.items() if p in existing or p in newer}
            self._infos = {p: info for p, info in self._infos.items() if p in self._summaries}


def _out_of_memory(summary: placement.Summary) -> placement.Summary:
    """Mark all RAM as used, for a provider that Placement no longer offers for even 1 MB."""
    if MEMORY not in summary["resources"]:
        return summary
    all_of_it = {MEMORY: summary["resources"][MEMORY]["capacity"]}
    return placement.with_used(summary, {**placement.used_in(summary), **all_of_it})
