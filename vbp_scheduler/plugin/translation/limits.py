"""The hosts' load, and the servers of projects and groups, as the ranking's limits need them."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.plugin.sources.group_members import Member
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements
from vbp_scheduler.ranking import server_groups, view

_ELSEWHERE = -1  # the last entry of a project's counts


class LimitCounts:
    """One per request. An instance counts either in the queue or on one host, never in both.

    ``moving`` has the moves that could pass a limit together with this request, if it is a move
    too. They have no destination yet, and are listed oldest first.
    """

    def __init__(self, inputs: Inputs, settings: Any, is_move: bool) -> None:
        self._inputs, self._table, self._settings = inputs, inputs.providers, settings
        self._is_on = bool(settings.max_fill or inputs.load or inputs.servers or inputs.domains)
        infos = enumerate(self._table.infos if inputs.servers or inputs.domains else ())
        self._row_of_node = {(info.host, info.nodename): row for row, info in infos if info}
        self._row_of_host: dict[str | None, int] = {
            host: row for (host, _), row in self._row_of_node.items()
        }
        self._own = set(inputs.own)
        self._claims = {
            uuid: row
            for uuid in (inputs.pending if self._is_on else ())
            if uuid not in self._own
            and (row := self._row_of(inputs.claimed.get(uuid, ()))) is not None
        }
        self.moving = self._find_moving() if is_move else {}

    @property
    def claimed_requirements(self) -> list[InstanceRequirements]:
        """The requirements of the pending instances that have claimed."""
        return [self._inputs.pending[uuid] for uuid in self._claims]

    def limits(
        self, specs: Mapping[InstanceRequirements, view.InstanceSpec], queue: Collection[str]
    ) -> view.Limits:
        """Return the limits. ``queue`` has the UUIDs of the instances that have yet to claim."""
        if not self._is_on:
            return view.Limits()
        inputs, table, settings = self._inputs, self._table, self._settings
        fill = overload = None
        if settings.max_fill and settings.max_fill.is_set:
            fill = settings.max_fill.limits(table.resources, table.capacity)
        if inputs.load:
            load = np.array([inputs.load.get(key, np.nan) for key in table.keys])
            overload = view.overload(load, settings.max_load)
        claims, position = [], len(queue) - len(inputs.waiting)  # moves come first in the queue
        for uuid, wanted in inputs.pending.items():
            if uuid in self._claims:
                claims.append(view.Claim(specs[wanted], self._claims[uuid], position))
            position += uuid in inputs.waiting
        groups = {w.group for w in specs if w.group and server_groups.is_anti_affinity(w.group)}
        return view.Limits(
            fill,
            overload,
            settings.max_project_share,
            self._project_servers(),
            self._domains(groups),
            claims,
        )

    def _project_servers(self) -> dict[str, model.Ints]:
        if not (servers := self._inputs.servers):
            return {}
        counts = {name: np.zeros(len(self._table.keys) + 1, np.int64) for name in servers.settled}
        for project, by_node in servers.settled.items():
            rows = [self._row_of_node.get(node, _ELSEWHERE) for node in by_node]
            np.add.at(counts[project], np.array(rows, dtype=np.int64), list(by_node.values()))
        for server in self._outside_the_queue(servers.on_their_way):
            row = self._destination(server)
            row = self._row_of_host.get(server.host, _ELSEWHERE) if row is None else row
            if server.group in counts:
                counts[server.group][row] += 1
        for uuid, row in self._claims.items():
            if (project := self._inputs.pending[uuid].project) in counts:
                counts[project][row] += 1
        return counts

    def _domains(self, groups: Collection[ServerGroup]) -> view.Domains | None:
        if not (known := self._inputs.domains):
            return None
        number: dict[object, int] = {}

        def domain_of(host: str) -> int:
            return number.setdefault(known.of_host.get(host, (host,)), len(number))

        hosts = [known.host_of_node.get(key, key) for key in self._table.keys]
        of_host = np.array([domain_of(host) for host in hosts], dtype=np.int64)
        domains = collections.defaultdict(list)
        for member in self._outside_the_queue(self._inputs.members):
            claimed = {known.host_of_node.get(provider) for provider in member.providers}
            if host := min(filter(None, claimed - {member.host}), default=member.host):
                domains[member.group].append(domain_of(host))
        for uuid, row in self._claims.items():
            if group := self._inputs.pending[uuid].group:
                domains[group.name].append(of_host[row])
        members = {
            group: np.bincount(np.array(domains[group.name], np.int64), minlength=len(number))
            for group in groups
        }
        return view.Domains(of_host, np.array([host in known.of_host for host in hosts]), members)

    def _outside_the_queue(self, servers: Iterable[Member]) -> list[Member]:
        """Leave out the servers that count as pending, with or without a claim."""
        queued = self._inputs.waiting.keys() | self._claims.keys() | self.moving.keys()
        return [server for server in servers if server.uuid not in queued]

    def _find_moving(self) -> dict[str, InstanceRequirements]:
        inputs, own = self._inputs, self._inputs.wanted
        group = own.group.name if own.group else None
        members = [member for member in inputs.members if member.group == group]
        if inputs.servers:  # a group's members are all of one project
            servers = [s for s in inputs.servers.on_their_way if s.group == own.project]
        else:
            servers = members if inputs.domains else []
        in_group = {member.uuid for member in members}
        return {
            server.uuid: own if server.uuid in self._own else _like(own, server, in_group)
            for server in servers
            if server.is_moving and self._destination(server) is None
        }

    def _destination(self, server: Member) -> int | None:
        """Return the row of a host, other than its own, on which a server has claimed."""
        source = self._row_of_host.get(server.host)
        # An evacuated server keeps its claim on the failed host, which no request has seen since.
        return self._row_of(
            provider
            for provider in server.providers
            if (row := self._table.row.get(provider)) not in (None, source)
            and (self._table.infos[row] or not server.host)
        )

    def _row_of(self, providers: Iterable[str]) -> int | None:
        return min((self._table.row[p] for p in providers if p in self._table.row), default=None)


def _like(
    own: InstanceRequirements, server: Member, in_group: Collection[str]
) -> InstanceRequirements:
    """Guess what another moving server needs: the same as this one, in its own size."""
    vcpus, ram_mb, _ = server.size
    sizes = {"VCPU": vcpus, "PCPU": vcpus, "MEMORY_MB": ram_mb}
    demand = {name: sizes.get(name, amount) for name, amount in own.demand.items()}
    group = own.group if server.uuid in in_group else None
    return dataclasses.replace(own, demand=demand, group=group, request_size=1)
