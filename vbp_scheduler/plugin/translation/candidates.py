"""A host's allocation candidates: what a claim there is charged, provider by provider."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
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


def _charge(charged: collections.Counter[tuple[str, str]], candidate: Any) -> None:
    for provider, allocation in candidate["allocations"].items():
        for name, amount in allocation["resources"].items():
            charged[provider, name] += amount


class Ledger:
    """One request's claims, on top of the use that Placement reported."""

    def __init__(
        self,
        summaries: Mapping[str, placement.Summary],
        newest: Mapping[str, placement.Summary],
        hosts: Sequence[Any],
    ) -> None:
        """``newest`` may be cached, so it only orders candidates."""
        self._summaries, self._newest = summaries, newest
        self._charged: collections.Counter[tuple[str, str]] = collections.Counter()
        self._instances = {host: host.num_instances for host in hosts}
        self._with_choice = [host for host in hosts if len(of(host)) > 1]
        self._offered: dict[Any, list[Any]] = {}  # as Nova last had them: filters may drop some
        self._outdated: set[Any] = set()  # hosts with a claim since then

    def offer(self, ahead: Callable[[Any], int]) -> None:
        """Nova claims only a host's first candidate, say its first GPU, even when that is full.

        ``ahead`` counts the instances of other requests that are about to claim on a host. Each
        will take the first candidate that fits, in an order on which all workers agree.
        """
        for host in self._with_choice:
            if host in self._offered and host not in self._outdated:
                continue
            offers = sorted(of(host), key=lambda candidate: sorted(candidate["allocations"]))
            theirs = collections.Counter(self._charged)
            for _ in range(ahead(host)):
                fitting = (c for c in offers if not self._shortage(c, self._newest, theirs))
                if taken := next(fitting, None):
                    _charge(theirs, taken)
            if offers and self._shortage(offers[0], self._newest, theirs):
                offers.sort(key=functools.partial(self._shortages, theirs=theirs))
            host.allocation_candidates = offers
        self._offered = {host: of(host) for host in self._with_choice}
        self._outdated = set()

    def _shortages(self, candidate: Any, theirs: Mapping[tuple[str, str], int]) -> list[bool]:
        """From the surest to the least sure."""
        return [
            bool(self._shortage(candidate, self._summaries)),
            bool(self._shortage(candidate, self._newest)),
            bool(self._shortage(candidate, self._newest, theirs)),
        ]

    def charge_new_claims(self) -> list[Any]:
        """Return their hosts. Nova tells filters of no claim, but each raises ``num_instances``."""
        claimed = [host for host, count in self._instances.items() if host.num_instances > count]
        self._outdated.update(claimed)
        for host in claimed:
            self._instances[host] = host.num_instances
            if offered := self._offered.get(host, of(host)):
                _charge(self._charged, offered[0])
        return claimed

    def _shortage(
        self,
        candidate: Any,
        summaries: Mapping[str, placement.Summary],
        charged: Mapping[tuple[str, str], int] | None = None,
    ) -> str | None:
        """Name a resource class that the candidate lacks. What is unknown is not short."""
        charged = self._charged if charged is None else charged
        for provider, allocation in candidate["allocations"].items():
            rows = summaries.get(provider, {}).get("resources", {})
            for name, amount in allocation["resources"].items():
                row = rows.get(name)
                if row and row["used"] + charged[provider, name] + amount > row["capacity"]:
                    return name
        return None

    def host_shortage(self, host: Any) -> str | None:
        """Name a class that is short if none of the host's candidates fits."""
        name = None
        for candidate in of(host):
            if (name := self._shortage(candidate, self._summaries)) is None:
                break
        return name
