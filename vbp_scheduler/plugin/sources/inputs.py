"""Gather what one request is planned from. A source that fails is done without."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import nova.conf
import numpy as np
from oslo_log import log as logging

from vbp_scheduler import model
from vbp_scheduler.plugin.sources import (
    affinity,
    arrivals,
    claims,
    database,
    group_members,
    history,
    pci_devices,
    pending,
    placement,
    provider_cache,
    scheduler_frame,
    stored_specs,
    threads,
)
from vbp_scheduler.plugin.translation import candidates, hardware, providers, request_spec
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
    named: frozenset[str]  # by its different_host hint
    members: Sequence[group_members.Member]  # of the groups of all those, and the named instances
    affinity_members: Collection[group_members.Member]  # of every affinity group
    arrivals: arrivals.Arrivals | None  # if it needs NUMA cells or PCI devices, and they are known


@dataclasses.dataclass(frozen=True)
class _Read:
    """The databases' part, to which Placement's is then added."""

    waiting: Mapping[str, Requirements] = dataclasses.field(default_factory=dict)
    members: Sequence[group_members.Member] = ()
    affinity_members: Collection[group_members.Member] = ()
    installed: pci_devices.Installed | None = None
    arrivals: arrivals.Arrivals | None = None
    summaries: Mapping[str, placement.Summary] = dataclasses.field(default_factory=dict)
    usages: Mapping[str, placement.Usage] = dataclasses.field(default_factory=dict)


class InputReader:
    """One per worker, shared by its threads."""

    def __init__(self, settings: Any) -> None:
        interval, max_age = settings.fleet_refresh_interval, settings.pending_max_age
        self._timeout = settings.read_timeout
        self._database = threads.BoundedThreads(READ_THREADS)
        self._placement = threads.BoundedThreads(READ_THREADS)
        self._specs = stored_specs.Completer()
        self._pending = pending.PendingReader(max_age, settings.max_pending, self._specs)
        self._arrivals = arrivals.ArrivalReader(max_age, self._specs)
        self._affinity = affinity.AffinityReader(interval, max_age)
        self._devices = pci_devices.DeviceReader(interval)
        self._claims = claims.ClaimReader()
        self._warned_of_limit = False
        self.cache = provider_cache.ProviderCache(interval)
        self.history = history.History(settings.history_size, self._specs)

    def read(self, spec: Any, hosts: Sequence[Any]) -> Inputs:
        call = scheduler_frame.find(spec)
        wanted = request_spec.of_spec(spec)
        offers = (call.candidates.get(h.uuid, ()) if call else candidates.of(h) for h in hosts)
        wanted = dataclasses.replace(wanted, demand=candidates.demand(offers, wanted.demand))
        listed = list(call.instance_uuids) if call else [spec.instance_uuid]
        named = request_spec.different_host(spec)
        self._specs.learn(spec, wanted)

        found = (
            _ask(
                self._database,
                lambda: self._read_database(listed, wanted, named, hosts),
                self._timeout,
                "the database %s; planning this request alone",
            )
            or _Read()
        )
        own = listed if call else _guess_own(spec, wanted, found.waiting)
        if not request_spec.is_move(spec):
            self.history.add(own, wanted.all_demand)

        found = dataclasses.replace(found, summaries=call.summaries if call else {})
        found = self._ask_placement(found, wanted, own)
        claimed = {uuid for usage in found.usages.values() for uuid in usage.consumers}
        waiting = {uuid: each for uuid, each in found.waiting.items() if uuid not in claimed}
        waiting.update(dict.fromkeys(own, wanted))

        rivals = found.arrivals.rivals(own) if found.arrivals else ()
        kinds = {*waiting.values(), *(each.wanted for each in rivals)}
        asked = {name for each in kinds for name in each.all_demand}
        all_hosts = self._table(hosts, found, asked.union(self.history.classes))
        if call:
            all_hosts.lend_pools(call.candidates)
            self._warn_of_limit(call, all_hosts)
        return Inputs(
            all_hosts,
            found.summaries,
            wanted,
            own,
            waiting,
            named,
            found.members,
            found.affinity_members,
            found.arrivals,
        )

    def _read_database(
        self, own: Sequence[str], wanted: Requirements, named: Collection[str], hosts: Sequence[Any]
    ) -> _Read:
        cells = {host.cell_uuid for host in hosts}
        with_devices = {host.cell_uuid for host in hosts if host.pci_stats and host.pci_stats.pools}
        with database.one_connection():
            self.history.catch_up()
            waiting = self._pending.read(set(own), wanted)
        if wanted.group and wanted.group.policy is model.Policy.AFFINITY:
            self.history.affinity_members += 1
        groups = {each.group.name for each in (wanted, *waiting.values()) if each.group}
        return _Read(
            waiting,
            group_members.read(groups, named, cells),
            self._affinity.read(cells, self.history.affinity_members),
            self._devices.read(with_devices),
            self._arrivals.read(set(own), cells) if wanted.hardware else None,
        )

    def _ask_placement(self, found: _Read, wanted: Requirements, own: Sequence[str]) -> _Read:
        rivals = found.arrivals.rivals(own) if found.arrivals else []
        rivals.sort(key=lambda each: each.stage is arrivals.Stage.WAITING)  # sure claims first
        others = dict.fromkeys([*(each.uuid for each in rivals), *found.waiting])
        for uuid in own:
            others.pop(uuid, None)
        if self._is_next_in_line(found, wanted, own):
            others.clear()
        hostless = [member for member in found.affinity_members if not member.host]

        def read() -> _Read:
            summaries = found.summaries or placement.summaries(wanted.demand)
            usages = self._claims.read(list(others), summaries) if others else {}
            located = group_members.with_claims(hostless, own, usages)
            return dataclasses.replace(
                found,
                summaries=summaries,
                usages=usages,
                members=group_members.with_claims(found.members, own, usages),
                affinity_members=[*found.affinity_members, *located],
                arrivals=found.arrivals and arrivals.with_claims(found.arrivals, own, usages),
            )

        time_left = self.cache.refresh_if_due(self._timeout)
        if found.summaries and not (others or hostless or any(m.is_busy for m in found.members)):
            return found
        instead = "Nova's numbers" if found.summaries else "the compute node rows"
        message = f"Placement %s; planning with {instead}"
        answer = _ask(self._placement, read, time_left, message)
        return answer or dataclasses.replace(found, arrivals=None if rivals else found.arrivals)

    def _is_next_in_line(self, found: _Read, wanted: Requirements, own: Sequence[str]) -> bool:
        """Whether the other pending instances can be taken to have no claims, without asking.

        They are all younger, and Nova's numbers show nothing but this worker's own claims. Where
        a mistake could cost a boot, Placement is asked all the same.
        """
        if wanted.hardware or found.members or next(iter(found.waiting), None) not in own:
            return False
        others = [uuid for uuid in found.waiting if uuid not in own]
        return bool(
            others
            and found.summaries
            and self._claims.knows_of_no_claim(others)
            and self.cache.agrees_with(found.summaries)
        )

    def expect_claims(self, inputs: Inputs, planned: model.Ints) -> None:
        """``planned`` counts this request's instances on each host."""
        self._claims.expect(inputs.own)
        for row in np.repeat(np.arange(len(planned)), planned).tolist():
            self.cache.expect_claim(inputs.providers.keys[row], inputs.wanted.demand)

    def _table(
        self, hosts: Sequence[Any], found: _Read, classes: set[str]
    ) -> providers.ProviderTable:
        summaries, usages = found.summaries, found.usages
        known, infos = self.cache.copy()
        known.update(summaries)
        newest = {p: placement.with_used(known[p], u.used) for p, u in usages.items() if p in known}
        infos.update(self.cache.update({**summaries, **newest}, hosts))
        known.update(newest)
        known.update((h.uuid, providers.guess_summary(h)) for h in hosts if h.uuid not in summaries)
        for key, node in found.arrivals.nodes.items() if found.arrivals else ():
            aggregates = infos[key].aggregates if key in infos else []
            stock = hardware.stock_of_row(node.numa_topology, node.pci_stats)
            infos[key] = provider_cache.HostInfo(node.host, node.name, aggregates, stock)
        return providers.ProviderTable(known, infos, classes, found.installed)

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
