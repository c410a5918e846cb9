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

    def __init__(self, summaries: Mapping[str, placement.Summary], hosts: Sequence[Any]) -> None:
        self._summaries = summaries
        self._charged: collections.Counter[tuple[str, str]] = collections.Counter()
        self._instances = {host: host.num_instances for host in hosts}
        self._offered: dict[Any, Any] = {}  # the candidate that Nova would claim on each host

    def offer(self, hosts: Sequence[Any]) -> None:
        """Nova claims only a host's first candidate, say its first GPU, even when that is full."""
        for host in hosts:
            if len(of(host)) > 1 and self._shortage(of(host)[0]):
                host.allocation_candidates = sorted(of(host), key=lambda c: bool(self._shortage(c)))
        self._offered = {host: offers[0] for host in hosts if (offers := of(host))}

    def charge_new_claims(self) -> list[Any]:
        """Return their hosts. Nova tells filters of no claim, but each raises ``num_instances``."""
        claimed = [host for host, count in self._instances.items() if host.num_instances > count]
        for host in claimed:
            self._instances[host] = host.num_instances
            if host in self._offered:
                self._charge(self._offered[host])
        return claimed

    def _charge(self, candidate: Any) -> None:
        for provider, allocation in candidate["allocations"].items():
            for name, amount in allocation["resources"].items():
                self._charged[provider, name] += amount

    def _shortage(self, candidate: Any) -> str | None:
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
            if (name := self._shortage(candidate)) is None:
                break
        return name
