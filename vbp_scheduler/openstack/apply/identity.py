"""Find the server that a move means.

A plan of version 1 has only names. A name was unique when the snapshot was taken, but since then
its server may have been deleted, and anyone may have booted another of that name.
"""

from __future__ import annotations

import collections
import time
from collections.abc import Mapping
from typing import NamedTuple

from vbp_scheduler.openstack import names, servers
from vbp_scheduler.openstack.api import Api, read_each, time_stamp
from vbp_scheduler.openstack.apply.plan_file import MovePlan
from vbp_scheduler.openstack.nodes import ComputeNode
from vbp_scheduler.openstack.servers import Server

# How much older than its plan a snapshot may be. Longer doubts more servers whose name was reused.
_SNAPSHOT_AGE_S = 86_400
GONE = "it has been deleted"
_NAME_REUSED = "its server has been deleted, and the one that has its name now is left alone"


class ServerLookup(NamedTuple):
    server: Server | None  # as it was when the run began
    why_not: str = ""
    is_deleted: bool = False


def find(api: Api, plan: MovePlan, nodes: Mapping[str, ComputeNode]) -> dict[str, ServerLookup]:
    """Look up each move's ``who``."""
    route_of: dict[str, set[str]] = collections.defaultdict(set)
    for move in plan.moves:
        hosts = (nodes[name] for name in (move.source, move.destination) if name in nodes)
        route_of[move.who].update(node.service_host for node in hosts)
    ids = [who for who in route_of if names.is_id(who)]
    lookups = {
        uuid: ServerLookup(server) if server else ServerLookup(None, GONE, is_deleted=True)
        for uuid, server in zip(ids, read_each(lambda uuid: servers.get(api, uuid), ids))
    }
    if named := {name: route for name, route in route_of.items() if name not in lookups}:
        lookups.update(_by_name(api, named, plan.written_s or time.time()))
    return lookups


def _by_name(
    api: Api, route_of: Mapping[str, set[str]], written_s: float
) -> dict[str, ServerLookup]:
    called = collections.defaultdict(list)
    for server in servers.listed(api):
        if server.name in route_of:
            called[server.name].append(server)
    lately = {"deleted": "true", "changes-since": time_stamp(written_s - _SNAPSHOT_AGE_S)}
    deleted = {s.name for s in servers.listed(api, **lately) if s.host in route_of.get(s.name, ())}

    def pick(name: str) -> ServerLookup:
        old_enough = [server for server in called[name] if server.created_s <= written_s]
        if name in deleted or (called[name] and not old_enough):
            return ServerLookup(None, _NAME_REUSED if called[name] else GONE, is_deleted=True)
        if len(old_enough) > 1:
            return ServerLookup(None, f"{len(old_enough)} servers have this name")
        return (
            ServerLookup(old_enough[0])
            if old_enough
            else ServerLookup(None, "there is no such server")
        )

    return {name: pick(name) for name in route_of}
