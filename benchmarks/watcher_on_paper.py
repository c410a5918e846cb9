"""As ``benchmarks.watcher``, on clouds too large to boot. Run it with the Python that has Watcher.

Watcher's own strategy plans on a model of the cloud, and names its destinations. A move counts as
refused if its destination lacks the room, is in another zone, or has a member of the VM's group.
"""

from __future__ import annotations

import argparse
import uuid

import numpy as np
from watcher.decision_engine.model import element, model_root
from watcher.decision_engine.strategy.strategies import node_resource_consolidation

from benchmarks import capacity_clouds, common
from vbp_scheduler import migration, model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.watcher import audit

CLOUDS = {"plain": (0.5, False), "rules": (0.5, True)}
Moves = list[tuple[int, int]]  # a VM and its destination


def ours(inventory: Inventory) -> Moves:
    budget, failures = Budget(audit.DEFAULTS["time_limit"]), audit.DEFAULTS["failures"]
    plan = migration.consolidate(inventory, budget, failures=failures)
    return [(move.vm, move.destination) for move in plan.moves]


def watchers(inventory: Inventory) -> Moves:
    cloud, nodes = model_root.ModelRoot(), []
    usable = dict.fromkeys(("vcpu_reserved", "memory_mb_reserved", "disk_gb_reserved"), 0)
    ratios = dict.fromkeys(("vcpu_ratio", "memory_ratio", "disk_ratio"), 1.0)
    for host, size in enumerate(inventory.hosts.capacity):
        fields = _fields(len(inventory.vms.names) + host, size)
        nodes.append(element.ComputeNode(hostname=str(host), **fields, **usable, **ratios))
        cloud.add_node(nodes[-1])
    for vm, size in enumerate(inventory.vms.demand):
        instance = element.Instance(name=str(vm), **_fields(vm, size))
        cloud.add_instance(instance)
        cloud.map_instance(instance, nodes[inventory.vms.host[vm]])
    strategy = node_resource_consolidation.NodeResourceConsolidation(config=None)
    strategy._compute_model, strategy.host_choice = cloud, "specify"
    strategy.do_execute()
    actions = [action["input_parameters"] for action in strategy.solution.actions]
    return [(int(a["resource_name"]), int(a["destination_node"])) for a in actions]


def _fields(number: int, size: model.Ints) -> dict[str, object]:
    amounts = zip(("vcpus", "memory", "disk"), size.tolist())
    return {"uuid": str(uuid.UUID(int=number)), **dict(amounts)}


def carried_out(inventory: Inventory, moves: Moves) -> tuple[int, int, int]:
    """Return the hosts left in use, the moves made and the moves refused."""
    vms, host_of, refused = inventory.vms, inventory.vms.host.copy(), 0
    free = inventory.hosts.capacity - inventory.load(host_of)
    for vm, host in moves:
        group = vms.group[vm]
        has_member = group != model.NO_GROUP and (host_of[vms.group == group] == host).any()
        is_in_zone = vms.zones[vm] in ("", inventory.hosts.zones[host])
        if has_member or not is_in_zone or (vms.demand[vm] > free[host]).any():
            refused += 1
            continue
        free[[host_of[vm], host]] += (vms.demand[vm], -vms.demand[vm])
        host_of[vm] = host
    return len(np.unique(host_of)), len(moves) - refused, refused


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hosts", type=int, default=100)
    hosts, rows = parser.parse_args().hosts, []
    for name, kind in CLOUDS.items():
        inventory = capacity_clouds.running(hosts, *kind, seed=7)
        for strategy, plan in (("vector_packing", ours), ("Watcher's, specify", watchers)):
            rows.append(
                (name, len(inventory.vms.names), strategy, *carried_out(inventory, plan(inventory)))
            )
    common.show(("cloud", "servers", "strategy", "hosts in use", "migrations", "refused"), rows)


if __name__ == "__main__":
    main()
