"""Track a request's claims on each host's allocation candidates, provider by provider."""

from __future__ import annotations

import collections
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from vbp_scheduler.plugin.sources import placement


def of(host: Any) -> list[Any]:
    return getattr(host, "allocation_candidates", [])  # Nova 27 added them


def demand(by_host: Iterable[Sequence[Any]], asked: placement.Amounts) -> placement.Amounts:
    """Return what Placement will charge for one instance. ``by_host`` has each host's candidates.

    That can differ from what was ``asked``: for pinned CPUs, hosts without PCPU are offered with
    VCPU.
    """
    totals = (_total(candidates[0]) for candidates in by_host if candidates)
    first = next(totals, asked)
    return asked if first == asked or any(total == asked for total in totals) else first


def _total(candidate: Any) -> dict[str, int]:
    total: collections.Counter[str] = collections.Counter()
    for allocation in candidate["allocations"].values():
        total.update(allocation["resources"])
    return dict(total)


def _without_fallbacks(offers: Sequence[Any]) -> list[Any]:
    """For pinned CPUs, Nova appends candidates with VCPU, which are meant for hosts without PCPU.

    A server that claimed one here would hold a dedicated CPU that Placement shows as free.
    """
    return [offer for offer in offers if _total(offer) == _total(offers[0])]


def _charge(charged: collections.Counter[tuple[str, str]], candidate: Any) -> None:
    for provider, allocation in candidate["allocations"].items():
        for name, amount in allocation["resources"].items():
            charged[provider, name] += amount


class RequestClaims:
    """One request's claims, on top of the usage that Placement reported at its start."""

    def __init__(
        self,
        summaries: Mapping[str, placement.Summary],
        newest: Mapping[str, placement.Summary],
        hosts: Sequence[Any],
    ) -> None:
        """``summaries`` are Placement's for this request, and decide whether a host is full.

        ``newest`` may come from a cache, so it is used only to order candidates.
        """
        self._summaries, self._newest = summaries, newest
        self._charged: collections.Counter[tuple[str, str]] = collections.Counter()
        self._instances = {host: host.num_instances for host in hosts}
        self._hosts_with_choice = [host for host in hosts if len(of(host)) > 1]
        self._offered: dict[Any, list[Any]] = {}  # each host's candidates at the last call
        self._outdated: set[Any] = set()  # hosts with a claim since then

    def put_fitting_first(self, ahead: Callable[[Any], int]) -> None:
        """Reorder each host's allocation candidates, so that the first one has room.

        Nova claims only a host's first candidate, such as its first GPU, even when that is full.
        ``ahead`` counts the instances of other requests that are about to claim on a host. Each of
        them will take the first candidate that fits, in an order on which all workers agree.
        """
        for host in self._hosts_with_choice:
            if host in self._offered and host not in self._outdated:
                continue
            offers = sorted(
                _without_fallbacks(of(host)), key=lambda candidate: sorted(candidate["allocations"])
            )
            with_others = collections.Counter(self._charged)
            for _ in range(ahead(host)):
                fitting = (c for c in offers if not self._shortage(c, self._newest, with_others))
                if taken := next(fitting, None):
                    _charge(with_others, taken)
            if offers and self._shortage(offers[0], self._newest, with_others):
                offers.sort(key=functools.partial(self._shortages, with_others=with_others))
            host.allocation_candidates = offers
        self._offered = {host: of(host) for host in self._hosts_with_choice}
        self._outdated = set()

    def _shortages(self, candidate: Any, with_others: Mapping[tuple[str, str], int]) -> list[bool]:
        """Return a sort key: whether the candidate is certainly, probably or possibly full."""
        return [
            bool(self._shortage(candidate, self._summaries)),
            bool(self._shortage(candidate, self._newest)),
            bool(self._shortage(candidate, self._newest, with_others)),
        ]

    def charge_new_claims(self) -> list[Any]:
        """Count the claims since the last call, and return their hosts.

        Nova does not tell filters of a claim, but each one raises its HostState's
        ``num_instances``.
        """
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
        """Return a resource class that the candidate is known to lack, or None."""
        charged = self._charged if charged is None else charged
        for provider, allocation in candidate["allocations"].items():
            rows = summaries.get(provider, {}).get("resources", {})
            for name, amount in allocation["resources"].items():
                row = rows.get(name)
                if row and row["used"] + charged[provider, name] + amount > row["capacity"]:
                    return name
        return None

    def host_shortage(self, host: Any) -> str | None:
        """Return a resource class that the host lacks, or None if any of its candidates fits."""
        name = None
        for candidate in of(host):
            if (name := self._shortage(candidate, self._summaries)) is None:
                break
        return name
