"""Turn a running cloud into an inventory. This only reads."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.openstack import mobility, names, nodes
from vbp_scheduler.openstack.api import Api, Json

_FIRST_RESOURCES = ("VCPU", "MEMORY_MB", "DISK_GB")
NO_SERVER = "is an allocation without a server on that host"


@dataclasses.dataclass(frozen=True)
class Snapshot:
    inventory: inventory.Inventory
    staying: dict[str, str]  # the reason for each VM that must not move
    constrained: list[str]  # movable VMs for which Nova may refuse a host that the tables allow


@dataclasses.dataclass(frozen=True)
class _Row:
    name: str
    node: int
    demand: nodes.Amounts
    stays: str | None
    group: int = model.NO_GROUP
    has_host_constraints: bool = False


def take(api: Api) -> Snapshot:
    reader = _Reader(api)
    rows = sorted(reader.rows(), key=lambda row: (row.node, row.name))
    return Snapshot(
        reader.inventory(rows),
        staying={row.name: row.stays for row in rows if row.stays},
        constrained=[row.name for row in rows if row.has_host_constraints and not row.stays],
    )


class _Reader:
    """Reads Nova and Placement once, and matches servers with allocations."""

    def __init__(self, api: Api) -> None:
        self._nodes = nodes.read(api)
        self._servers, groups = api.servers(), api.server_groups()
        # Allocations last: whatever boots meanwhile is then counted, as an allocation that stays.
        self._usages = nodes.usages(api, self._nodes)
        self._node_at = {
            (node.service_host, node.hypervisor_hostname): index
            for index, node in enumerate(self._nodes)
        }
        self._allocations: dict[str, dict[int, nodes.Amounts]] = {}
        for index, usage in enumerate(self._usages):
            for consumer, amounts in usage.held.items():
                self._allocations.setdefault(consumer, {})[index] = amounts
        name_of = names.unique({group["id"]: group["name"] for group in groups})
        self._groups = [_server_group(name_of[group["id"]], group) for group in groups]
        self._group_of = {uuid: k for k, group in enumerate(groups) for uuid in group["members"]}

    def rows(self) -> Iterator[_Row]:
        """Each allocation on a node is in one row, so the tables add up as Placement does."""
        name_of = names.unique({server["id"]: server["name"] for server in self._servers})
        node_of = {server["id"]: self._node_index(server) for server in self._servers}
        for server in self._servers:
            if (node := node_of[server["id"]]) is not None:
                yield self._server_row(server, name_of[server["id"]], node)
        # Leaks, the sources of migrations, and servers in a cell that is down.
        for consumer, allocations in self._allocations.items():
            for index in allocations.keys() - {node_of.get(consumer)}:
                name = names.with_id(f"allocation on {self._nodes[index].name}", consumer)
                yield _Row(name, index, allocations[index], NO_SERVER)

    def inventory(self, rows: Sequence[_Row]) -> inventory.Inventory:
        capacities, demands = [usage.capacity for usage in self._usages], [r.demand for r in rows]
        others = {name for amounts in (*capacities, *demands) for name in amounts}
        resources = [*_FIRST_RESOURCES, *sorted(others.difference(_FIRST_RESOURCES))]
        hosts = inventory.Hosts(
            names=[node.name for node in self._nodes],
            capacity=_matrix(capacities, resources),
            zones=[node.zone for node in self._nodes],
            enabled=np.array([node.takes_vms for node in self._nodes], dtype=bool),
        )
        vms = inventory.Vms.of(
            [row.name for row in rows],
            _matrix(demands, resources),
            zones=[self._nodes[row.node].zone for row in rows],
            host=np.array([row.node for row in rows], dtype=np.int64),
            movable=np.array([not row.stays for row in rows], dtype=bool),
            group=np.array([row.group for row in rows], dtype=np.int64),
        )
        return inventory.Inventory(
            list(map(inventory.Resource, resources)), hosts, vms, self._groups
        )

    def _node_index(self, server: Json) -> int | None:
        """Its node or, while it boots or moves, the node that has been claimed for it."""
        reported = self._node_at.get(nodes.place_of(server))
        allocations = self._allocations.get(server["id"], {})
        return reported if reported in allocations else next(iter(allocations), reported)

    def _server_row(self, server: Json, name: str, node: int) -> _Row:
        held = self._allocations.get(server["id"], {}).get(node)
        group = self._group_of.get(server["id"], model.NO_GROUP)
        stays = self._why_stay(server, self._nodes[node], held, group)
        demand = held or _flavor_demand(server)
        return _Row(name, node, demand, stays, group, mobility.has_host_constraints(server))

    def _why_stay(
        self, server: Json, node: nodes.Node, held: nodes.Amounts | None, group: int
    ) -> str | None:
        if reason := mobility.why_not_now(server) or mobility.why_never(server, list(held or ())):
            return reason
        if not held:
            return "has no allocation (see nova-manage placement heal_allocations)"
        if nodes.place_of(server) != (node.service_host, node.hypervisor_hostname):
            return "has its allocation on another host"
        if not node.is_up:
            return "is on a host that is down"
        if not node.can_migrate:
            return "is on a node without live migration"
        # Nova's affinity filter passes only hosts that have a member, even for the only member.
        if group != model.NO_GROUP and self._groups[group].policy is model.Policy.AFFINITY:
            return "is in an affinity group"
        return None


def _server_group(name: str, group: Json) -> inventory.ServerGroup:
    return inventory.ServerGroup(name, model.Policy(group["policy"]), mobility.max_per_host(group))


def _flavor_demand(server: Json) -> nodes.Amounts:
    flavor = server["flavor"]
    return nodes.Amounts(VCPU=flavor["vcpus"], MEMORY_MB=flavor["ram"])


def _matrix(rows: Sequence[nodes.Amounts], resources: Sequence[str]) -> model.Ints:
    cells = [[row[name] for name in resources] for row in rows]
    return np.array(cells, dtype=np.int64).reshape(len(rows), len(resources))
