"""A host's allocation candidates: what a claim there is charged, provider by provider."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from vbp_scheduler.plugin.sources import placement


def of(host: Any) -> list[Any]:
    return getattr(host, "allocation_candidates", [])  # Nova 27 added them


def demand(by_host: Iterable[Sequence[Any]], asked: placement.Amounts) -> placement.Amounts:
    """Return what Placement charges. For pinned CPUs it offers VCPU on hosts without PCPU."""
    offers = (_total(candidates[0]) for candidates in by_host if candidates)
    first = next(offers, asked)
    return asked if first == asked or any(offer == asked for offer in offers) else first


def _total(candidate: Any) -> dict[str, int]:
    total: collections.Counter[str] = collections.Counter()
    for allocation in candidate["allocations"].values():
        total.update(allocation["resources"])
    return dict(total)


class Ledger:
    """One request's claims, on top of the use that Placement reported."""

    def __init__(self, summaries: Mapping[str, placement.Summary]) -> None:
        self._summaries = summaries
        self._charged: collections.Counter[tuple[str, str]] = collections.Counter()

    def charge(self, candidate: Any) -> None:
        for provider, allocation in candidate["allocations"].items():
            for name, amount in allocation["resources"].items():
                self._charged[provider, name] += amount

    def shortage(self, candidate: Any) -> str | None:
        """Name a resource class that the candidate lacks. What is unknown is not short."""
        for provider, allocation in candidate["allocations"].items():
            rows = self._summaries.get(provider, {}).get("resources", {})
            for name, amount in allocation["resources"].items():
                row = rows.get(name)
                if row and row["used"] + self._charged[provider, name] + amount > row["capacity"]:
                    return name
        return None

    def host_shortage(self, host: Any) -> str | None:
        """Name a class that is short if none of the host's candidates fits."""
        name = None
        for candidate in of(host):
            if (name := self.shortage(candidate)) is None:
                break
        return name

    def lead_with_one_that_fits(self, host: Any) -> None:
        """Nova claims only a host's first candidate, say its first GPU, even when that is full."""
        if self.shortage(of(host)[0]):
            host.allocation_candidates = sorted(of(host), key=lambda c: bool(self.shortage(c)))
