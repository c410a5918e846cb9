"""Who holds room on each node.

Nova's and Placement's lists are read one after the other, while servers come and go, and Nova
leaves things out of a list without saying so. So each disagreement is looked up again by id.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping

from vbp_scheduler.openstack import nodes, progress, providers, servers
from vbp_scheduler.openstack.api import Api, Incomplete, Json, read_each, unless_missing
from vbp_scheduler.openstack.servers import Server

ENDED = {"completed", "confirmed", "reverted", "done", "error", "failed", "cancelled"}


@dataclasses.dataclass(frozen=True)
class Occupants:
    servers: list[Server]  # on the node, or booting or moving to it
    migrations: list[Json]  # those that still hold room on it
    leaks: list[str]  # consumers that hold room on it, though nothing of theirs runs there

    @property
    def is_empty(self) -> bool:
        return not (self.servers or self.migrations)


@dataclasses.dataclass(frozen=True)
class CloudContents:
    """``trees`` and ``occupants`` have an entry for each of ``nodes``."""

    nodes: list[nodes.ComputeNode]
    trees: list[providers.Tree]
    occupants: list[Occupants]
    servers: dict[str, Server]
    groups: list[Json]
    aggregates: list[Json]
    strays: list[Server]  # on a host that Nova no longer has


def read(api: Api, bars: progress.Bars = progress.unseen) -> CloudContents:
    api.compute_services()  # the one list that names a cell which is down; the others just fail
    aggregates, by_root = api.aggregates(), providers.by_root(api)
    all_nodes = nodes.read(api, aggregates, by_root)
    expected = sum(node.hypervisor.get("running_vms") or 0 for node in all_nodes)
    known = {s.id: s for s in progress.counted(servers.listed(api), bars, "servers", expected)}
    # Allocations after servers, and groups last: whatever boots meanwhile is then counted.
    read = read_each(lambda n: providers.read_tree(api, by_root.get(n.uuid, [n.uuid])), all_nodes)
    trees = list(progress.counted(read, bars, "hosts", len(all_nodes)))
    groups = _groups(api, known.values())

    index_at = {node.place: index for index, node in enumerate(all_nodes)}

    def index_of(server: Server) -> int | None:
        place = (server.host, server.hypervisor_hostname)
        return index_at.get((server.host, ""), index_at.get(place))

    doubted = {member for group in groups for member in group["members"]} - known.keys()
    for index, tree in enumerate(trees):
        doubted.update(c for c in tree.held if c not in known or index_of(known[c]) != index)
    for server in known.values():
        if (at := index_of(server)) is not None and server.id not in trees[at].held:
            doubted.add(server.id)
    _look_up(api, doubted, known)

    residents: list[list[Server]] = [[] for _ in all_nodes]
    strays = []
    for server in known.values():
        if (at := index_of(server)) is not None:
            residents[at].append(server)
        elif server.host:
            strays.append(server)
    _check_strays(api, strays, all_nodes)
    sorted_out = read_each(
        lambda k: _identify_consumers(api, all_nodes[k], trees[k], residents[k], known),
        range(len(trees)),
    )
    return CloudContents(all_nodes, trees, list(sorted_out), known, groups, aggregates, strays)


def occupants(api: Api, node: nodes.ComputeNode, tree: providers.Tree | None = None) -> Occupants:
    """Read afresh what is on one node. ``tree`` saves a read to a caller who has just made it."""
    known = {server.id: server for server in servers.listed(api, host=node.service_host)}
    tree = tree or providers.read_node(api, node.uuid)
    _look_up(api, known.keys() ^ tree.held.keys(), known)
    residents = [s for s in known.values() if node.is_at(s.host, s.hypervisor_hostname)]
    return _identify_consumers(api, node, tree, residents, known)


def _look_up(api: Api, uuids: Iterable[str], known: dict[str, Server]) -> None:
    asked = sorted(uuids)
    for uuid, server in zip(asked, read_each(lambda uuid: servers.get(api, uuid), asked)):
        if server:
            known[uuid] = server
        else:
            known.pop(uuid, None)


def _groups(api: Api, listed: Iterable[Server]) -> list[Json]:
    """Nova shows some users only their own project's groups, so servers' hints are followed."""

    def get(uuid: str) -> Json | None:
        return unless_missing(lambda: api.nova(f"/os-server-groups/{uuid}")["server_group"])

    groups = api.server_groups()
    hinted = {uuid for server in listed for uuid in server.hints.get("group", ())}
    missing = sorted(hinted - {group["id"] for group in groups})
    return [*groups, *filter(None, read_each(get, missing))]


def _check_strays(api: Api, strays: list[Server], all_nodes: list[nodes.ComputeNode]) -> None:
    unlisted = {server.host for server in strays} - {node.service_host for node in all_nodes}
    if unlisted and (alive := unlisted & api.compute_services().keys()):
        raise Incomplete(f"{min(alive)} has servers and a service, but no hypervisor is listed")


def _identify_consumers(
    api: Api,
    node: nodes.ComputeNode,
    tree: providers.Tree,
    residents: list[Server],
    known: Mapping[str, Server],
) -> Occupants:
    """Find out who the consumers are that are not the node's own servers."""
    if residents and node.is_up and not tree.providers:
        raise Incomplete(f"{node.name} has servers, but Placement has no provider for it")
    present = Occupants(list(residents), [], [])
    others = sorted(tree.held.keys() - {server.id for server in residents})
    are_servers = all(consumer in known for consumer in others)
    migrations = [] if are_servers else api.migrations(host=node.service_host)
    migration_with = {migration["uuid"]: migration for migration in migrations}
    for consumer in others:
        if consumer in known and _may_arrive(known[consumer]):
            present.servers.append(known[consumer])
        elif consumer in migration_with and _holds_room(api, migration_with[consumer]):
            present.migrations.append(migration_with[consumer])
        elif providers.allocations(api, consumer).keys() & set(tree.providers):
            present.leaks.append(consumer)
    return present


def _may_arrive(server: Server) -> bool:
    """After a migration that ended in ERROR, the guest may run on either host."""
    is_in_doubt = server.status == "ERROR" and bool(server.host)
    return bool(server.task) or server.status == "BUILD" or is_in_doubt


def _holds_room(api: Api, migration: Json) -> bool:
    if migration["status"] not in ENDED:
        return True
    server = servers.get(api, migration["instance_uuid"])
    return server is not None and server.status == "ERROR"
