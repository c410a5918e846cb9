"""Gather what one request is planned from. A source that fails is done without."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import nova.conf
from oslo_log import log as logging

from vbp_scheduler.plugin.sources import (
    claims,
    group_members,
    history,
    pending,
    placement,
    provider_cache,
    scheduler_frame,
    threads,
)
from vbp_scheduler.plugin.translation import candidates, providers, request_spec
from vbp_scheduler.plugin.translation.request_spec import Requirements

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)
T = TypeVar("T")

READ_THREADS = 8  # for each of Placement and the database


@dataclasses.dataclass(frozen=True, eq=False)
class Inputs:
    providers: providers.ProviderTable
    reported: Mapping[str, placement.Summary]  # by Placement, during this very request
    wanted: Requirements
    own: Sequence[str]  # this request's instances
    waiting: Mapping[str, Requirements]  # all that have yet to claim, own included, oldest first
    members: Sequence[group_members.Member]


class InputReader:
    """One per worker, shared by its threads."""

    def __init__(self, settings: Any) -> None:
        self._timeout = settings.read_timeout
        self._database = threads.BoundedThreads(READ_THREADS)
        self._placement = threads.BoundedThreads(READ_THREADS)
        self._pending = pending.PendingReader(settings.pending_max_age, settings.max_pending)
        self._claims = claims.ClaimReader()
        self._warned_of_limit = False
        self.cache = provider_cache.ProviderCache(settings.fleet_refresh_interval)
        self.history = history.History(settings.history_size)

    def read(self, spec: Any, hosts: Sequence[Any]) -> Inputs:
        call = scheduler_frame.find(spec)
        wanted = request_spec.of_spec(spec)
        offers = (call.candidates.get(h.uuid, ()) if call else candidates.of(h) for h in hosts)
        wanted = dataclasses.replace(wanted, demand=candidates.demand(offers, wanted.demand))
        named = list(call.instance_uuids) if call else [spec.instance_uuid]

        waiting, grouped = _ask(
            self._database,
            lambda: self._read_database(named, wanted, {host.cell_uuid for host in hosts}),
            self._timeout,
            "the database %s; planning this request alone",
        ) or ({}, [])
        own = named if call else _guess_own(spec, wanted, waiting)
        if not request_spec.is_move(spec):
            self.history.add(own, wanted.demand)

        others = [uuid for uuid in waiting if uuid not in own]
        given = call.summaries if call else {}
        summaries, usages, grouped = self._ask_placement(given, wanted, own, others, grouped)
        claimed = {uuid for usage in usages.values() for uuid in usage.consumers}
        waiting = {uuid: each for uuid, each in waiting.items() if uuid not in claimed}
        waiting.update(dict.fromkeys(own, wanted))

        asked = {name for each in waiting.values() for name in each.demand}
        all_hosts = self._table(hosts, summaries, usages, asked.union(self.history.classes))
        if call:
            all_hosts.lend_pools(call.candidates)
            self._warn_of_limit(call, all_hosts)
        return Inputs(all_hosts, summaries, wanted, own, waiting, grouped)

    def _read_database(
        self, own: Sequence[str], wanted: Requirements, cells: set[str]
    ) -> tuple[dict[str, Requirements], list[group_members.Member]]:
        self.history.catch_up()
        waiting = self._pending.read(set(own), wanted)
        groups = {each.group.name for each in (wanted, *waiting.values()) if each.group}
        return waiting, group_members.read(groups, cells)

    def _ask_placement(
        self,
        given: Mapping[str, placement.Summary],
        wanted: Requirements,
        own: Sequence[str],
        others: Sequence[str],
        grouped: list[group_members.Member],
    ) -> tuple[
        Mapping[str, placement.Summary], dict[str, placement.Usage], list[group_members.Member]
    ]:
        def read() -> Any:
            summaries = given or placement.summaries(wanted.demand)
            usages = self._claims.read(others, summaries) if others else {}
            return summaries, usages, group_members.with_claims(grouped, own, usages)

        time_left = self.cache.refresh_if_due(self._timeout)
        if given and not others and not any(member.is_busy for member in grouped):
            return given, {}, grouped
        instead = "Nova's numbers" if given else "the compute node rows"
        message = f"Placement %s; planning with {instead}"
        return _ask(self._placement, read, time_left, message) or (given, {}, grouped)

    def _table(
        self,
        hosts: Sequence[Any],
        summaries: Mapping[str, placement.Summary],
        usages: Mapping[str, placement.Usage],
        classes: set[str],
    ) -> providers.ProviderTable:
        known, infos = self.cache.copy()
        known.update(summaries)
        newest = {p: placement.with_used(known[p], u.used) for p, u in usages.items() if p in known}
        infos.update(self.cache.update({**summaries, **newest}, hosts))
        known.update(newest)
        known.update((h.uuid, providers.guess_summary(h)) for h in hosts if h.uuid not in summaries)
        return providers.ProviderTable(known, infos, classes)

    def _warn_of_limit(
        self, call: scheduler_frame.Call, all_hosts: providers.ProviderTable
    ) -> None:
        if self._warned_of_limit:
            return
        seen = [key for key in all_hosts.keys if key in call.summaries]
        count = sum(len(call.candidates.get(key, ())) for key in seen)
        if count == CONF.scheduler.max_placement_results and len(seen) < len(all_hosts.keys):
            self._warned_of_limit = True
            LOG.warning(
                "vbp: [scheduler] max_placement_results = %d let a request see only %d of %d "
                "hosts. It is packed among those; raise the option to pack the whole fleet.",
                count,
                len(seen),
                len(all_hosts.keys),
            )


def _ask(
    pool: threads.BoundedThreads, read: Callable[[], T], timeout: float, message: str
) -> T | None:
    try:
        return pool.call(read, timeout)
    except threads.Unavailable as error:
        LOG.warning("vbp fallback: %s", message % error)
        return None


def _guess_own(spec: Any, wanted: Requirements, waiting: Mapping[str, Requirements]) -> list[str]:
    """Without Nova's list, take alike pending instances for the rest of a multi-create."""
    count = 1 if request_spec.is_move(spec) else request_spec.field(spec, "num_instances") or 1
    alike = [uuid for uuid, each in waiting.items() if each.is_like(wanted)]
    unnamed = [f"{spec.instance_uuid}-{number}" for number in range(1, count)]
    return list(dict.fromkeys([spec.instance_uuid, *alike, *unnamed]))[:count]
