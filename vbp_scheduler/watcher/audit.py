"""Plan one audit: from a snapshot and the audit's scope to Watcher's migrate actions.

Watcher's model has neither server groups nor traits nor devices, so it gives only the scope. The
cloud itself is read from Nova and Placement, as ``vbp snapshot`` reads it.

Watcher runs actions side by side, and goes on after one that fails or is skipped. So VMs go only
from emptied hosts to kept ones: any of those moves fit, in any order.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from vbp_scheduler import migration
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import name_some
from vbp_scheduler.openstack.servers import Server
from vbp_scheduler.openstack.snapshot import Snapshot
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers.budget import Budget

# A longer search may empty a host more in a large cloud, from a snapshot that is older by then.
DEFAULTS: dict[str, Any] = {
    "failures": 1,
    "time_limit": 30,
    "exempt_tag": OptimizeSettings.exempt_tag,
}


@dataclasses.dataclass(frozen=True)
class Scope:
    nodes: Collection[str]  # the UUIDs of the compute nodes that may give and take servers
    servers: Collection[str]  # the ids of the servers that may move


@dataclasses.dataclass(frozen=True)
class Proposal:
    migrations: dict[str, dict[str, str]]  # by server id: the parameters of its action
    indicators: dict[str, int]  # those of the goal server_consolidation
    summary: str
    warnings: list[str]


def schema() -> dict[str, Any]:
    """Describe an audit's parameters, for Watcher to check."""
    return {
        "properties": {
            "max_moves": {
                "description": "Empty as many hosts as this many migrations can. Without it, the "
                "last few hosts stay in use if they take too many.",
                "type": "integer",
                "minimum": 0,
            },
            "failures": {
                "description": "How many hosts may fail at once, with all their servers restarted.",
                "type": "integer",
                "minimum": 0,
                "default": DEFAULTS["failures"],
            },
            "time_limit": {
                "description": "The longest search for a plan, in seconds.",
                "type": "number",
                "minimum": 1,
                "default": DEFAULTS["time_limit"],
            },
            "exempt_tag": {
                "description": "Servers with this tag are never moved.",
                "type": "string",
                "default": DEFAULTS["exempt_tag"],
            },
        }
    }


def propose(taken: Snapshot, scope: Scope, parameters: Mapping[str, Any]) -> Proposal:
    asked = {**DEFAULTS, **parameters}
    in_scope = np.array([node.uuid in scope.nodes for node in taken.nodes], dtype=bool)
    candidates = [
        server
        for server in taken.servers.values()
        if server.id in scope.servers and asked["exempt_tag"] not in server.tags
    ]
    may_move = {server.id for server in candidates if _watcher_can_migrate(server)}
    inventory = _within(taken.inventory, in_scope, may_move)
    plan = migration.consolidate(
        inventory, Budget(asked["time_limit"]), asked.get("max_moves"), failures=asked["failures"]
    )
    migrations = {}
    for vm, source, destination in plan.moves:
        server = taken.servers[inventory.vms.server_ids[vm]]
        migrations[server.id] = {
            "migration_type": "live",
            "source_node": taken.nodes[source].service_host,
            "destination_node": taken.nodes[destination].service_host,
            "resource_name": server.name or server.id,
        }

    def hosts(indexes: np.ndarray) -> str:
        return name_some([inventory.hosts.names[k] for k in indexes if in_scope[k]]) or "none"

    room = plan.failover
    summary = (
        f"{len(plan.moves)} migrations take the hosts in use from {plan.hosts_before} to "
        f"{plan.hosts_after}. Then on standby for failover: {hosts(room.standby)}; "
        f"removable: {hosts(room.removable)}"
    )
    warnings = []
    if paused := [server.name or server.id for server in candidates if server.status == "PAUSED"]:
        warnings.append(f"paused servers stay, as Watcher cannot move them: {name_some(paused)}")
    if in_scope[room.at_risk].any():
        warnings.append(f"not all servers of these hosts could be restarted: {hosts(room.at_risk)}")
    return Proposal(
        migrations,
        {
            "compute_nodes_count": int(in_scope.sum()),
            "released_compute_nodes_count": plan.hosts_before - plan.hosts_after,
            "instance_migrations_count": len(plan.moves),
        },
        summary,
        warnings,
    )


def _watcher_can_migrate(server: Server) -> bool:
    """From Watcher 16 on, its live migration fails unless the server is ACTIVE."""
    return server.status == "ACTIVE"


def _within(inventory: Inventory, in_scope: np.ndarray, servers: Collection[str]) -> Inventory:
    """What is out of scope stays, for its servers still take room and belong to their groups."""
    may_move = np.array([uuid in servers for uuid in inventory.vms.server_ids], dtype=bool)
    movable = inventory.vms.movable & may_move & in_scope[inventory.vms.host]
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(inventory.hosts, enabled=inventory.hosts.enabled & in_scope),
        vms=dataclasses.replace(inventory.vms, movable=movable),
    )
