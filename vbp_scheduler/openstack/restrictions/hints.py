"""The scheduler hints ``same_host`` and ``different_host``, which Nova checks at every move."""

from __future__ import annotations

import collections
from collections.abc import Container, Iterator, Mapping, Sequence

from vbp_scheduler.cloud import traits
from vbp_scheduler.openstack.nodes import ComputeNode
from vbp_scheduler.openstack.servers import Server


def tied(servers: Mapping[str, Server]) -> set[str]:
    """The servers on either end of a ``same_host`` hint."""
    return {uuid for pair in _pairs(servers, "same_host") for uuid in pair}


def apart(
    servers: Mapping[str, Server], grouped: Container[str]
) -> tuple[list[set[str]], set[str]]:
    """Return the sets of servers that ``different_host`` hints link, to be kept as anti-affinity.

    A VM has one group in the tables, so a set with a member of a real group is returned apart.
    """
    neighbours = collections.defaultdict(set)
    for one, other in _pairs(servers, "different_host"):
        neighbours[one].add(other)
        neighbours[other].add(one)
    groups: list[set[str]] = []
    inexpressible: set[str] = set()
    while neighbours:
        linked, border = set(), {next(iter(neighbours))}
        while border:
            linked |= border
            border = set().union(*map(neighbours.pop, border)) - linked
        if any(uuid in grouped for uuid in linked):
            inexpressible |= linked
        else:
            groups.append(linked)
    return groups, inexpressible


def boot_terms(
    server: Server, servers: Mapping[str, Server], nodes: Sequence[ComputeNode]
) -> Iterator[str]:
    """Yield what a server's hints ask of its first host."""

    def hosts_of(hint: str) -> list[str]:
        named = {servers[uuid].host for uuid in server.hints.get(hint, ()) if uuid in servers}
        return [traits.host(node.name) for node in nodes if node.service_host in named]

    if server.hints.get("same_host"):
        yield traits.any_of(hosts_of("same_host")) or "a_server_of_its_same_host_hint"
    yield from map(traits.without, hosts_of("different_host"))


def _pairs(servers: Mapping[str, Server], hint: str) -> Iterator[tuple[str, str]]:
    for server in servers.values():
        for other in server.hints.get(hint, ()):
            if other in servers and other != server.id:
                yield server.id, other
