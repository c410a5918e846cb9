"""Compare moves with the cloud as it is now."""

from __future__ import annotations

import functools
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from vbp_scheduler.errors import name_some
from vbp_scheduler.openstack import nodes, occupancy, providers
from vbp_scheduler.openstack.api import Api, Json, unless_missing
from vbp_scheduler.openstack.apply.plan_file import MovePlan
from vbp_scheduler.openstack.providers import Amounts
from vbp_scheduler.openstack.restrictions import mobility
from vbp_scheduler.openstack.servers import Server


class ResolvedMove(NamedTuple):
    """A move whose server and nodes are known."""

    step: int
    server_id: str
    source: nodes.ComputeNode
    destination: nodes.ComputeNode


class Demands:
    """What each server takes of a node, read once. Sharing providers do not count."""

    def __init__(self, api: Api, providers_of_nodes: Container[str]) -> None:
        self._api, self._providers = api, providers_of_nodes
        self._known: dict[str, Amounts] = {}

    def of(self, uuid: str) -> Amounts:
        if uuid not in self._known:
            held = providers.allocations(self._api, uuid).items()
            pieces = (Amounts(piece["resources"]) for key, piece in held if key in self._providers)
            self._known[uuid] = sum(pieces, Amounts())
        return self._known[uuid]


class Preflight:
    """The checks before a move, which read each thing once. Each returns what is wrong."""

    def __init__(self, api: Api, demands: Demands, plan: MovePlan) -> None:
        self._api, self._demands, self._plan = api, demands, plan
        self.tree = functools.cache(lambda node: providers.read_node(api, node.uuid))
        self._occupants = functools.cache(lambda n: occupancy.occupants(api, n, self.tree(n)))

    def why_not_move(
        self,
        move: ResolvedMove,
        server: Server,
        group: Json | None,
        under_way: Iterable[ResolvedMove],
    ) -> str | None:
        is_at_source = move.source.is_at(server.host, server.hypervisor_hostname)
        if reason := self._why_not_now(server):
            return f"it {reason}" if is_at_source else f"it {reason}, on {server.host or 'no host'}"
        if not is_at_source:
            return f"it is on {server.host}, not on {move.source.name}"
        arrivals = [other for other in under_way if other.destination is move.destination]
        return (
            self.why_hosts_are_unfit(move)
            or self._why_no_room(move, arrivals)
            or self._why_group_forbids(move, group)
        )

    def why_not_empty(
        self,
        node: nodes.ComputeNode,
        to_come: Sequence[ResolvedMove],
        under_way: Container[ResolvedMove],
        begun: Container[nodes.ComputeNode],
    ) -> str | None:
        """``to_come`` has the moves that have not ended. Moves off ``begun`` hosts go first."""
        present = {s.id: s for s in self._occupants(node).servers if not s.is_deleted}
        own = [move for move in to_come if move.source is node and move.server_id in present]
        if strangers := present.keys() - {move.server_id for move in own}:
            return f"the plan does not move {name_some(sorted(present[k].name for k in strangers))}"
        for move in own:
            server = present[move.server_id]
            if server.is_moving or move in under_way:
                continue
            if reason := self._why_not_now(server):
                return f"{server.name} {reason}"
            earlier = [
                other
                for other in to_come
                if other.step < move.step
                and (
                    other.source is move.destination
                    or (
                        other.destination is move.destination
                        and (other in own or other.source in begun)
                    )
                )
            ]
            if reason := self.why_hosts_are_unfit(move) or self._why_no_room(move, earlier):
                return f"{server.name} cannot move, since {reason}"
        return None

    def _why_not_now(self, server: Server) -> str | None:
        return mobility.why_not_now(server, self._plan.cold_migrate, self._plan.move_locked)

    @functools.cached_property
    def _services(self) -> Mapping[str, Json]:
        return self._api.compute_services()

    def why_hosts_are_unfit(self, move: ResolvedMove) -> str | None:
        for role, node in (("source", move.source), ("destination", move.destination)):
            service = self._services.get(node.service_host)
            if not (service and nodes.is_up(service)):
                return f"{node.name} is down"
            if nodes.has_lost_hypervisor(service):
                return f"the hypervisor of the {role}, {node.name}, does not answer"
            if node.is_reserved and role == "destination":
                return f"{node.name} is reserved by Blazar"
            if not node.can_migrate:
                return f"{node.name} is a node without live migration"
        if self._services[move.destination.service_host]["status"] != "enabled":
            return f"{move.destination.name} is disabled"
        return None

    def _why_no_room(self, move: ResolvedMove, earlier: Iterable[ResolvedMove]) -> str | None:
        """``earlier`` moves, to or from the destination, are taken as made."""
        there, coming, going = self.tree(move.destination), Amounts(), Amounts()
        for other in earlier:
            if other.source is move.destination:
                going += self._demands.of(other.server_id)
            elif other.server_id not in there.held:
                coming += self._demands.of(other.server_id)
        for resource, amount in self._demands.of(move.server_id).items():
            free = max(there.free(resource) + going[resource] - coming[resource], 0)
            # A class that the destination lacks may come from a sharing provider: Nova will know.
            if resource in there.capacity and amount > free:
                return f"it needs {amount} {resource}, and {move.destination.name} has {free} left"
        return None

    def _why_group_forbids(self, move: ResolvedMove, group: Json | None) -> str | None:
        # The scheduler learns of a live migration's arrival only minutes later. The destination
        # host does catch a broken rule, but it leaves the server in ERROR.
        if not group or group["policy"] != "anti-affinity":
            return None
        path = f"/os-server-groups/{group['id']}"
        members = unless_missing(lambda: self._api.nova(path)["server_group"]["members"]) or ()
        there = {server.id for server in self._occupants(move.destination).servers}
        if len(there.intersection(members) - {move.server_id}) < mobility.max_per_host(group):
            return None
        return f"the anti-affinity group {group['name']} allows no more on {move.destination.name}"
