"""The ``vbp`` policy of a replay: the plugin's own ranking, given what the plugin would know."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model, options
from vbp_scheduler.cloud.inventory import NOWHERE, ServerGroup
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.ranking import dispatch, ranker, server_groups, view


class PluginPolicy:
    """Equal VMs that follow each other in a burst are one request; the later ones are pending.

    The replay sets ``host_load`` to the busy share of each host's CPUs, if that was measured.
    """

    def __init__(
        self, cloud: Cloud, running: model.Ints, expected_peak_load: float | None = None
    ) -> None:
        self._cloud, inventory = cloud, cloud.inventory
        self._demand, self._kind = inventory.vms.demand, cloud.kinds
        self._group_index = {group: index for index, group in enumerate(inventory.groups)}
        # The ranking counts its work. Without a time limit, no result depends on the clock.
        self._ranker = ranker.Ranker(time_limit=math.inf, expected_peak_load=expected_peak_load)
        self._resources = tuple(resource.name for resource in inventory.resources)
        hosts, capacity = inventory.hosts, np.asfortranarray(inventory.hosts.capacity)
        self._zeros, self._none = np.zeros(len(capacity)), np.zeros(len(capacity), dtype=bool)
        self._empty = view.HostTable(
            self._resources, hosts.names, capacity, capacity, self._none, hosts.cost
        )
        self.host_load: model.Floats | None = None
        self._fill = inventory.fill_limits if inventory.ceilings.max_fill.is_set else None
        self._project_vms: dict[str, model.Ints] = {}
        if (inventory.ceilings.max_project_share or 1) < 1:
            names, project_of = np.unique(inventory.vms.projects, return_inverse=True)
            by_project = np.split(np.argsort(project_of), np.cumsum(np.bincount(project_of)))
            self._project_vms = {n: vms for n, vms in zip(names.tolist(), by_project) if n}
            self._kind = self._kind * len(names) + project_of  # a request is of one project
        self._has_domain = np.array(hosts.failure_domains, dtype=str) != ""
        self._affine = np.flatnonzero(inventory.has_policy(model.Policy.AFFINITY))
        self._is_resized = np.isin(self._resources, ("VCPU", "PCPU", "MEMORY_MB", "DISK_GB"))
        self._observe(running[-options.HISTORY_SIZE :])

    def place(self, burst: model.Ints) -> Iterator[int]:
        requests, seen = list(self._requests(burst)), 0
        queue = [s for first, end in requests for s in self._specs(burst[first:end])]
        for first, end in requests:
            last = end + options.MAX_PENDING
            self._observe(burst[seen:last])
            seen = last
            yield from self._schedule(burst[first:end], queue[first:last])

    def _schedule(self, vms: model.Ints, queue: list[view.InstanceSpec]) -> Iterator[int]:
        running = None
        for vm in vms.tolist():
            candidates = self._cloud.candidates(vm)
            if not len(candidates):
                yield NOWHERE
                continue
            if running is None:
                running = dispatch.start(self._view(queue, vms), candidates, self._ranker.rank)
            running.replan_if_needed(candidates)
            host = running.best(candidates)
            running.progress.note_claim(host)
            yield host

    def _requests(self, vms: model.Ints) -> Iterator[tuple[int, int]]:
        """Give the start and the end of each run of equal VMs."""
        end = 0
        for _, run in itertools.groupby(self._kind[vms].tolist()):
            first, end = end, end + len(list(run))
            yield first, end

    def _observe(self, vms: model.Ints) -> None:
        for first, end in self._requests(vms):
            demand = self._demand[vms[first]].tolist()
            self._ranker.observe(dict(zip(self._resources, demand)), end - first)

    def _specs(self, vms: model.Ints) -> list[view.InstanceSpec]:
        """Return the specs of one request's VMs."""
        cloud, vm = self._cloud, int(vms[0])
        suitable, row_of = cloud.suitable
        eligible = suitable[row_of[vm]] & cloud.is_open
        group, project = cloud.inventory.group_of(vm), cloud.inventory.vms.projects[vm]
        return [view.InstanceSpec(self._demand[vm], eligible, group, project, len(vms))] * len(vms)

    def _view(self, queue: list[view.InstanceSpec], own: model.Ints) -> view.View:
        cloud, groups = self._cloud, {spec.group for spec in queue if spec.group}
        return view.View(
            self._empty.with_load(cloud.free.copy(order="F"), cloud.in_use),
            queue,
            range(len(own)),
            members={group: cloud.members(self._group_index[group]) for group in groups},
            opted_out=self._none,
            penalty=self._zeros,
            headroom=self._headroom(int(own[0])),
            limits=self._limits(queue[0]),
        )

    def _headroom(self, vm: int) -> model.Ints | None:
        """Return the room that the plugin keeps beside the members of other affinity groups."""
        if not len(self._affine):
            return None
        cloud, group_of = self._cloud, self._cloud.inventory.vms.group
        others = self._affine[group_of[self._affine] != group_of[vm]]
        others = others[cloud.host_of[others] != NOWHERE]
        if not len(others):
            return None
        largest = np.zeros_like(cloud.free)
        np.maximum.at(largest, cloud.host_of[others], self._demand[others] * self._is_resized)
        return server_groups.headroom(largest, cloud.inventory.hosts.capacity, cloud.free)

    def _limits(self, own: view.InstanceSpec) -> view.Limits:
        cloud, ceilings = self._cloud, self._cloud.inventory.ceilings
        servers = {}
        if own.project in self._project_vms:
            servers[own.project] = np.append(cloud.count(self._project_vms[own.project]), 0)
        return view.Limits(
            self._fill,
            None if self.host_load is None else view.overload(self.host_load, ceilings.max_load),
            ceilings.max_project_share,
            servers,
            self._domains(own.group) if own.group else None,
        )

    def _domains(self, group: ServerGroup) -> view.Domains | None:
        hosts = self._cloud.inventory.hosts
        if not (hosts.failure_domain_name and server_groups.is_anti_affinity(group)):
            return None
        members = np.bincount(hosts.domain_numbers, self._cloud.members(self._group_index[group]))
        return view.Domains(hosts.domain_numbers, self._has_domain, {group: members.astype(int)})
