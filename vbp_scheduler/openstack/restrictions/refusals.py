"""What Nova has refused, kept so that the next plan avoids it.

Nova does not record which destination it refused. So ``apply`` does, and every later snapshot
reads the record.
"""

from __future__ import annotations

import collections
import enum
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from vbp_scheduler.openstack.api import Api, Json, time_stamp, unix_time
from vbp_scheduler.openstack.notes import AggregateNotes
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.servers import Server

AGGREGATE = "vbp-refusals"
_NOTES = AggregateNotes(AGGREGATE)
# Longer spares more failed attempts; shorter notices sooner that a cause has gone.
REMEMBERED_DAYS = 7
# Fewer spares attempts for a server that no host takes; more finds the odd host that does.
_MOST_DESTINATIONS = 3


class RefusalScope(enum.Enum):
    ROUTE = "route"  # Nova turned the destination down
    CELLS = "cells"  # the two hosts are in different cells
    SERVER = "server"  # the server cannot be live-migrated, wherever to
    STOPPED_SERVER = "stopped-server"  # it cannot be cold-migrated, wherever to

    @property
    def is_of_server(self) -> bool:
        return self in (RefusalScope.SERVER, RefusalScope.STOPPED_SERVER)

    @classmethod
    def of(cls, server: Server) -> RefusalScope:
        """A server that cannot move while it runs may move once it is stopped, and the reverse."""
        return cls.STOPPED_SERVER if server.is_stopped else cls.SERVER


class Refusal(NamedTuple):
    server: str
    source: str  # the ids of nodes
    destination: str
    scope: RefusalScope
    time_s: float

    @property
    def key(self) -> str:
        return f"{self.server}:{self.destination}"

    @property
    def value(self) -> str:
        return f"{time_stamp(self.time_s)} {self.scope.value} {self.source}"


def recent(aggregates: Iterable[Json]) -> list[Refusal]:
    since_s = time.time() - REMEMBERED_DAYS * 86_400
    return [refusal for refusal in _recorded(aggregates) if refusal.time_s > since_s]


def record(api: Api, refusal: Refusal) -> None:
    """Also drop the records that have expired."""
    aggregates = api.aggregates()
    expired = set(_recorded(aggregates)) - set(recent(aggregates))
    _NOTES.write(api, {**{old.key: None for old in expired}, refusal.key: refusal.value})


def forget(api: Api, server: str, destination: str) -> None:
    """Drop the records that a successful move has disproved."""
    disproved = [
        refusal.key
        for refusal in _recorded(api.aggregates())
        if refusal.server == server
        and (refusal.scope.is_of_server or refusal.destination == destination)
    ]
    if disproved:
        _NOTES.write(api, dict.fromkeys(disproved))


class RefusedMoves:
    """What the refusals say about each server, including those that were not tried.

    Nova does not tell why. For a server with a NUMA layout the likely cause is that layout, which
    its flavor shares. For a member of a server group it is the group. For any other it is
    something between the two hosts, such as their CPUs, storage or networks.
    """

    def __init__(
        self,
        refusals: Iterable[Refusal],
        boot_spec_of: Mapping[str, BootSpec],
        grouped: Iterable[str],
    ) -> None:
        self._avoided: dict[object, set[str]] = collections.defaultdict(set)
        self._stuck = set()
        members = set(grouped)
        for refusal in refusals:
            if refusal.scope.is_of_server:
                self._stuck.add((refusal.server, refusal.scope))
                continue
            if refusal.scope is RefusalScope.CELLS:
                self._avoided[refusal.source].add(refusal.destination)
                self._avoided[refusal.destination].add(refusal.source)
                continue
            self._avoided[refusal.server].add(refusal.destination)
            boot_spec = boot_spec_of.get(refusal.server)
            if boot_spec and boot_spec.has_numa_layout:
                self._avoided[boot_spec.flavor].add(refusal.destination)
            elif boot_spec and refusal.server not in members:
                self._avoided[refusal.source].add(refusal.destination)

    def why_stay(self, server: Server) -> str | None:
        if (server.id, RefusalScope.of(server)) in self._stuck:
            return "could not be migrated when that was last tried"
        if len(self._avoided.get(server.id, ())) >= _MOST_DESTINATIONS:
            return f"was refused by {_MOST_DESTINATIONS} destinations"
        return None

    def avoided(self, server: Server, source: str) -> set[str]:
        """The ids of the nodes to which a server is not to be sent."""
        keys = (server.id, server.flavor, source)
        return set().union(*(self._avoided.get(key, ()) for key in keys)) - {source}


def _recorded(aggregates: Iterable[Json]) -> Iterator[Refusal]:
    for key, value in _NOTES.among(aggregates).items():
        try:
            (server, destination), (stamp, scope, source) = key.split(":"), value.split()
            yield Refusal(server, source, destination, RefusalScope(scope), unix_time(stamp))
        except ValueError:  # someone else's note
            continue
