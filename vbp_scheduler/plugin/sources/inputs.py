"""Gather the inputs of one request's plan. If a read fails, the plan is made without it."""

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
    candidates,
    claims,
    database,
    failure_domains,
    group_members,
    hardware,
    history,
    host_load,
    pci_devices,
    pending,
    placement,
    projects,
    provider_cache,
    providers,
    request_spec,
    scheduler_frame,
    stored_specs,
    threads,
)
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements
from vbp_scheduler.ranking import server_groups

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)
T = TypeVar("T")

READ_THREADS = 8  # for each of Placement and the database


@dataclasses.dataclass(frozen=True, eq=False)
class Inputs:
    providers: providers.ProviderTable
    # The summaries that Placement gave during this request.
    reported: Mapping[str, placement.Summary]
    wanted: InstanceRequirements  # of each of this request's instances
    own: Sequence[str]  # the UUIDs of this request's instances
    # Every instance that has yet to claim, this request's included, oldest first.
    waiting: Mapping[str, InstanceRequirements]
    named: frozenset[str]  # the instances that the request's different_host hint names
    # The members of the waiting instances' groups, and the named instances.
    members: Sequence[group_members.Member]
    affinity_members: Collection[group_members.Member]  # of every affinity group
    # None unless the request needs NUMA cells or PCI devices and the read succeeded.
    arrivals: arrivals.Arrivals | None
    # All instances with a build request, oldest first, and the providers of those with a claim.
    pending: Mapping[str, InstanceRequirements]
    claimed: Mapping[str, Collection[str]]
    # The last three are None unless an option asks for them and the read succeeded.
    load: Mapping[str, float] | None  # by compute node
    servers: projects.ProjectServers | None
    domains: failure_domains.FailureDomains | None


@dataclasses.dataclass(frozen=True)
class _PartialInputs:
    """What has been read so far: first from the databases, and then from Placement."""

    waiting: Mapping[str, InstanceRequirements] = dataclasses.field(default_factory=dict)
    members: Sequence[group_members.Member] = ()
    affinity_members: Collection[group_members.Member] = ()
    installed: pci_devices.Installed | None = None
    arrivals: arrivals.Arrivals | None = None
    servers: projects.ProjectServers | None = None
    domains: failure_domains.FailureDomains | None = None
    summaries: Mapping[str, placement.Summary] = dataclasses.field(default_factory=dict)
    usages: Mapping[str, placement.Usage] = dataclasses.field(default_factory=dict)


class InputReader:
    """One per worker, shared by its threads."""

    def __init__(self, settings: Any) -> None:
        interval, max_age = settings.fleet_refresh_interval, settings.pending_max_age
        self._timeout = settings.read_timeout
        self._database = threads.BoundedThreads(READ_THREADS)
        self._placement = threads.BoundedThreads(READ_THREADS)
        self._specs = stored_specs.SpecCompleter()
        self._pending = pending.PendingReader(max_age, settings.max_pending, self._specs)
        self._arrivals = arrivals.ArrivalReader(max_age, self._specs)
        self._affinity = affinity.AffinityReader(interval, max_age)
        self._devices = pci_devices.DeviceReader(interval)
        self._claims = claims.ClaimReader()
        self._load = host_load.LoadReader(settings.load_max_age) if settings.max_load else None
        self._reads_projects = (settings.max_project_share or 1) < 1
        key = settings.failure_domain
        self._domains = failure_domains.DomainReader(key) if key else None
        self._warned_of_limit = False
        self.cache = provider_cache.ProviderCache(interval)
        self.history = history.RequestHistory(settings.history_size, self._specs)

    def read(self, spec: Any, hosts: Sequence[Any]) -> Inputs:
        """Return the inputs for a RequestSpec and the HostStates that passed Nova's filters."""
        scheduler = scheduler_frame.find(spec)
        wanted = request_spec.of_spec(spec)
        offers = (
            scheduler.candidates.get(h.uuid, ()) if scheduler else candidates.of(h) for h in hosts
        )
        wanted = dataclasses.replace(wanted, demand=candidates.demand(offers, wanted.demand))
        listed = list(scheduler.instance_uuids) if scheduler else [spec.instance_uuid]
        named = request_spec.different_host(spec)
        self._specs.learn(spec, wanted)

        partial = (
            _read_or_warn(
                self._database,
                lambda: self._read_database(listed, wanted, named, hosts),
                self._timeout,
                "the database %s; planning this request alone",
            )
            or _PartialInputs()
        )
        own = listed if scheduler else _guess_own(spec, wanted, partial.waiting)
        if not request_spec.is_move(spec):
            self.history.add(own, wanted.all_demand)

        partial = dataclasses.replace(partial, summaries=scheduler.summaries if scheduler else {})
        partial = self._read_placement(partial, wanted, own)
        claimed = placement.providers_by_consumer(partial.usages)
        waiting = {uuid: other for uuid, other in partial.waiting.items() if uuid not in claimed}
        waiting.update(dict.fromkeys(own, wanted))

        competitors = partial.arrivals.competitors(own) if partial.arrivals else ()
        requirements = {*waiting.values(), *(other.wanted for other in competitors)}
        asked = {name for other in requirements for name in other.all_demand}
        all_hosts = self._table(hosts, partial, asked.union(self.history.classes))
        if scheduler:
            all_hosts.add_sharing_providers(scheduler.candidates)
            self._warn_of_limit(scheduler, all_hosts)
        return Inputs(
            all_hosts,
            partial.summaries,
            wanted,
            own,
            waiting,
            named,
            partial.members,
            partial.affinity_members,
            partial.arrivals,
            partial.waiting,
            claimed,
            self._load.read(hosts) if self._load else None,
            partial.servers,
            partial.domains,
        )

    def _read_database(
        self,
        own: Sequence[str],
        wanted: InstanceRequirements,
        named: Collection[str],
        hosts: Sequence[Any],
    ) -> _PartialInputs:
        cells = {host.cell_uuid for host in hosts}
        with_devices = {host.cell_uuid for host in hosts if host.pci_stats and host.pci_stats.pools}
        with database.one_connection():
            self.history.catch_up()
            waiting = self._pending.read(set(own), wanted)
        if wanted.group and wanted.group.policy is model.Policy.AFFINITY:
            self.history.affinity_version += 1
        groups = {other.group.name for other in (wanted, *waiting.values()) if other.group}
        partial = _PartialInputs(
            waiting,
            group_members.read(groups, named, cells),
            self._affinity.read(cells, self.history.affinity_version),
            self._devices.read(with_devices),
            self._arrivals.read(set(own), cells) if wanted.hardware else None,
        )
        # The choices of other requests for NUMA cells and PCI devices must be predicted as well.
        competitors = partial.arrivals.competitors(own) if partial.arrivals else []
        predicted = [wanted, *(other.wanted for other in competitors)]
        servers = domains = None
        if self._reads_projects:
            servers = projects.read({other.project for other in predicted}, cells)
        if self._domains and any(server_groups.is_anti_affinity(o.group) for o in predicted):
            domains = self._domains.read(cells)
        return dataclasses.replace(partial, servers=servers, domains=domains)

    def _read_placement(
        self, partial: _PartialInputs, wanted: InstanceRequirements, own: Sequence[str]
    ) -> _PartialInputs:
        """Add Placement's summaries, and the claims of pending instances and group members."""
        competitors = partial.arrivals.competitors(own) if partial.arrivals else []
        # Those that have certainly claimed come first.
        competitors.sort(key=lambda other: other.stage is arrivals.Stage.WAITING)
        others = dict.fromkeys([*(other.uuid for other in competitors), *partial.waiting])
        if self._can_skip_claims(partial, wanted, own):
            others.clear()
        on_their_way = partial.servers.on_their_way if partial.servers else ()
        others.update(dict.fromkeys(server.uuid for server in on_their_way))
        for uuid in own:
            others.pop(uuid, None)
        without_host = [member for member in partial.affinity_members if not member.host]

        def read() -> _PartialInputs:
            summaries = partial.summaries or placement.summaries(wanted.demand)
            usages = self._claims.read(list(others), summaries) if others else {}
            located = group_members.with_claims(without_host, own, usages)
            return dataclasses.replace(
                partial,
                summaries=summaries,
                usages=usages,
                members=group_members.with_claims(partial.members, own, usages),
                affinity_members=[*partial.affinity_members, *located],
                servers=partial.servers and partial.servers.with_claims(own, usages),
                arrivals=partial.arrivals and arrivals.with_claims(partial.arrivals, own, usages),
            )

        time_left = self.cache.refresh_if_due(self._timeout)
        if partial.summaries and not (
            others or without_host or any(m.is_busy for m in partial.members)
        ):
            return partial
        instead = "Nova's numbers" if partial.summaries else "the compute node rows"
        message = f"Placement %s; planning with {instead}"
        answer = _read_or_warn(self._placement, read, time_left, message)
        return answer or dataclasses.replace(
            partial, arrivals=None if competitors else partial.arrivals
        )

    def _can_skip_claims(
        self, partial: _PartialInputs, wanted: InstanceRequirements, own: Sequence[str]
    ) -> bool:
        """Return whether the other pending instances can be assumed to have no claims yet.

        They can if they are all younger, and Nova's numbers show only this worker's own claims.
        Where a mistake could make a boot fail, Placement is asked anyway.
        """
        if wanted.hardware or partial.members or next(iter(partial.waiting), None) not in own:
            return False
        others = [uuid for uuid in partial.waiting if uuid not in own]
        return bool(
            others
            and partial.summaries
            and self._claims.knows_of_no_claim(others)
            and self.cache.agrees_with(partial.summaries)
        )

    def expect_claims(self, inputs: Inputs, planned: model.Ints) -> None:
        """Tell the caches of a plan. ``planned`` counts this request's instances on each host."""
        self._claims.expect(inputs.own)
        for row in np.repeat(np.arange(len(planned)), planned).tolist():
            self.cache.expect_claim(inputs.providers.keys[row], inputs.wanted.demand)

    def _table(
        self, hosts: Sequence[Any], partial: _PartialInputs, classes: set[str]
    ) -> providers.ProviderTable:
        """Build the table of all hosts, from the newest numbers that are known for each."""
        summaries, usages = partial.summaries, partial.usages
        known, infos = self.cache.copy()
        known.update(summaries)
        newest = {p: placement.with_used(known[p], u.used) for p, u in usages.items() if p in known}
        infos.update(self.cache.update({**summaries, **newest}, hosts))
        known.update(newest)
        known.update((h.uuid, providers.guess_summary(h)) for h in hosts if h.uuid not in summaries)
        for key, node in partial.arrivals.nodes.items() if partial.arrivals else ():
            aggregates = infos[key].aggregates if key in infos else []
            stock = hardware.stock_of_row(node.numa_topology, node.pci_stats)
            infos[key] = provider_cache.HostInfo(node.host, node.name, aggregates, stock)
        return providers.ProviderTable(known, infos, classes, partial.installed)

    def _warn_of_limit(
        self, scheduler: scheduler_frame.SchedulerLocals, all_hosts: providers.ProviderTable
    ) -> None:
        """Warn, once, if max_placement_results hid hosts from a request."""
        if self._warned_of_limit:
            return
        seen = [key for key in all_hosts.keys if key in scheduler.summaries]
        count = sum(len(scheduler.candidates.get(key, ())) for key in seen)
        if count == CONF.scheduler.max_placement_results and len(seen) < len(all_hosts.keys):
            self._warned_of_limit = True
            LOG.warning(
                "vbp: [scheduler] max_placement_results = %d let a request see only %d of %d "
                "hosts. It is packed among those; raise the option to pack the whole fleet.",
                count,
                len(seen),
                len(all_hosts.keys),
            )


def _read_or_warn(
    executor: threads.BoundedThreads, read: Callable[[], T], timeout: float, message: str
) -> T | None:
    try:
        return executor.call(read, timeout)
    except threads.Unavailable as error:
        LOG.warning("vbp fallback: %s", message % error)
        return None


def _guess_own(
    spec: Any, wanted: InstanceRequirements, waiting: Mapping[str, InstanceRequirements]
) -> list[str]:
    """Guess the request's instances when Nova's list of them is not available.

    Equal pending instances are assumed to be the rest of a multi-create.
    """
    count = 1 if request_spec.is_move(spec) else request_spec.field(spec, "num_instances") or 1
    alike = [uuid for uuid, other in waiting.items() if other.is_like(wanted)]
    unnamed = [f"{spec.instance_uuid}-{number}" for number in range(1, count)]
    return list(dict.fromkeys([spec.instance_uuid, *alike, *unnamed]))[:count]
