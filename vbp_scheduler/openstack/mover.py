"""Carry out a plan's moves, each only if the cloud still matches it."""

from __future__ import annotations

import collections
from collections.abc import Sequence

from vbp_scheduler.openstack import migration, mobility, names, nodes
from vbp_scheduler.openstack.api import Api, CloudError, Json
from vbp_scheduler.openstack.migration import MoveFailed
from vbp_scheduler.openstack.plan_file import Move


class Mover:
    """Keeps no record: where the servers are says which moves were made, also by an earlier run."""

    def __init__(self, api: Api, moves: Sequence[Move], timeout_s: float) -> None:
        self._api, self._moves, self._timeout_s = api, moves, timeout_s
        compute_nodes = nodes.read(api)
        self._nodes = {node.hypervisor_hostname: node for node in compute_nodes}
        self._nodes.update((node.name, node) for node in compute_nodes)
        self._servers = {server["id"]: server for server in api.servers()}
        self._named = collections.defaultdict(list)
        for uuid, server in self._servers.items():
            self._named[server["name"]].append(uuid)
        groups = [group for group in api.server_groups() if group["policy"] == "anti-affinity"]
        self._anti_affinity_group_of = {
            uuid: group["id"] for group in groups for uuid in group["members"]
        }
        self._steps_of = collections.defaultdict(list)
        for step, move in enumerate(moves):
            self._steps_of[move.vm].append(step)

    def was_made(self, step: int) -> bool:
        """Whether a move had been made, to its end, when this run began."""
        try:
            server = self._servers[self._uuid(self._moves[step].vm)]
            return server.get(mobility.TASK) != "migrating" and self._is_past(step, server)
        except MoveFailed:
            return False

    def left_behind(self) -> dict[str, int]:
        """For each host that the plan only takes servers from: how many it leaves there."""
        sources = {move.source for move in self._moves} - {move.destination for move in self._moves}
        planned = {uuid for vm in self._steps_of for uuid in self._candidates(vm)}
        others = collections.Counter(
            nodes.place_of(server)[0]
            for uuid, server in self._servers.items()
            if uuid not in planned
        )
        counts = {
            name: others[self._nodes[name].service_host] for name in sources & set(self._nodes)
        }
        return {name: count for name, count in sorted(counts.items()) if count}

    def make(self, step: int) -> bool:
        """Make a move, or raise MoveFailed. Return False if it had been made already."""
        move = self._moves[step]
        try:
            uuid = self._uuid(move.vm)
            server = migration.settle(self._api, uuid, self._timeout_s)
            if self._is_past(step, server):
                return False
            self._check(move, server)
            migration.migrate(self._api, uuid, self._node(move.destination), self._timeout_s)
        except CloudError as error:
            raise MoveFailed(str(error)) from error
        return True

    def _is_past(self, step: int, server: Json) -> bool:
        """A VM may move more than once: it is past a move when it is further along its route."""
        move = self._moves[step]
        route = [self._moves[later] for later in self._steps_of[move.vm] if later >= step]
        return (
            server["status"] != "ERROR"
            and not self._is_on(server, move.source)
            and any(self._is_on(server, later.destination) for later in route)
        )

    def _check(self, move: Move, server: Json) -> None:
        if reason := mobility.why_not_now(server):
            raise MoveFailed(f"it {reason}")
        if not self._is_on(server, move.source):
            raise MoveFailed(f"it is on {nodes.place_of(server)[0]}, not on {move.source}")
        source, destination = self._node(move.source), self._node(move.destination)
        services = self._api.compute_services()
        for node in (source, destination):
            if node.service_host not in services or not nodes.is_up(services[node.service_host]):
                raise MoveFailed(f"{node.name} is down")
            if not node.can_migrate:
                raise MoveFailed(f"{node.name} is a node without live migration")
        if services[destination.service_host]["status"] != "enabled":
            raise MoveFailed(f"{destination.name} is disabled")
        self._check_room(server["id"], source, destination)
        self._check_anti_affinity(server["id"], destination)

    def _check_anti_affinity(self, uuid: str, destination: nodes.Node) -> None:
        # The scheduler learns of a live migration's arrival only minutes later. The destination
        # host does catch a broken rule, but it leaves the server in ERROR.
        if uuid not in self._anti_affinity_group_of:
            return
        group = self._api.nova(f"/os-server-groups/{self._anti_affinity_group_of[uuid]}")[
            "server_group"
        ]
        there = {server["id"] for server in self._api.servers(host=destination.service_host)}
        if len(there.intersection(group["members"])) >= mobility.max_per_host(group):
            raise MoveFailed(
                f"the anti-affinity group {group['name']} allows no more on {destination.name}"
            )

    def _check_room(self, uuid: str, source: nodes.Node, destination: nodes.Node) -> None:
        [here], [there] = (nodes.usages(self._api, [node]) for node in (source, destination))
        for resource, amount in here.held.get(uuid, {}).items():
            # A class that the destination lacks may come from a sharing provider: Nova will know.
            if resource in there.capacity and amount > (free := max(there.free(resource), 0)):
                raise MoveFailed(
                    f"it needs {amount} {resource}, and {destination.name} has {free} left"
                )

    def _is_on(self, server: Json, host: str) -> bool:
        return nodes.place_of(server)[0] == self._node(host).service_host

    def _node(self, name: str) -> nodes.Node:
        if name not in self._nodes:
            raise MoveFailed(f"the cloud has no host {name}")
        return self._nodes[name]

    def _candidates(self, vm: str) -> list[str]:
        if uuid := names.id_in(vm):
            return [uuid] if uuid in self._servers else []
        return self._named.get(vm, [])

    def _uuid(self, vm: str) -> str:
        found = self._candidates(vm)
        if len(found) != 1:
            raise MoveFailed(
                f"{len(found)} servers have this name" if found else "there is no such server"
            )
        return found[0]
