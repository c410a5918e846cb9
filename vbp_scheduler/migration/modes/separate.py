"""Move apart the members of an anti-affinity group that share a host against its policy."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud import broken_groups, plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

_TRIES = 4  # each takes a failover proof


def plan(
    inventory: Inventory, settings: Settings, earlier: list[Move], proofs: Budget
) -> tuple[list[Move], failover.Failover] | None:
    """Return ``earlier`` and the separating moves, with their proof, or None if there are none.

    Like any plan, they put no host at risk. A destination that they would endanger is closed.
    """
    if not broken_groups.find(inventory, inventory.vms.host):
        return None
    start = plan_check.start(inventory, settings.break_soft_groups)
    for move in earlier:
        start.move(move.vm, move.destination)
    most = None if settings.max_moves is None else settings.max_moves - len(earlier)
    now = None
    for _ in range(_TRIES):
        cloud = start.copy()
        if not (moves := _moves(cloud, most, proofs)):
            break
        proof = failover.prove(inventory, settings.failures, proofs, cloud.host_of)
        if not proof.complete:
            break
        if len(proof.at_risk):
            now = now or failover.prove(inventory, settings.failures, proofs)
        if not len(endangered := np.setdiff1d(proof.at_risk, now.at_risk if now else [])):
            return [*earlier, *moves], proof
        destinations = [move.destination for move in moves]
        start = start.closing([host for host in destinations if host in endangered] or destinations)
    return None


def _moves(cloud: Cloud, most: int | None, budget: Budget) -> list[Move]:
    """Move the smallest members, each to the roomiest host in use, or else to an empty one."""
    inventory = cloud.inventory
    largest = np.maximum(inventory.hosts.capacity.max(axis=0), 1)
    size = (inventory.vms.demand / largest).sum(axis=1)
    moves: list[Move] = []
    for index, hosts in broken_groups.find(inventory, cloud.host_of).items():
        group, members = inventory.groups[index], inventory.group_members[index]
        if group.policy is not model.Policy.ANTI_AFFINITY:
            continue  # Nova cannot migrate the members of an affinity group
        crowded = members[np.isin(inventory.vms.host[members], hosts)]
        for vm in crowded[np.argsort(size[crowded], kind="stable")].tolist():
            source = inventory.vms.host.item(vm)
            if len(moves) == most or budget.expired:
                return moves
            if cloud.host_of[vm] != source or cloud.members(index)[source] <= group.max_per_host:
                continue
            candidates = np.flatnonzero(cloud.how_many(vm) > 0)
            if len(candidates):
                room = (cloud.free[candidates] / largest).sum(axis=1)
                destination = candidates.item(np.lexsort((-room, ~cloud.in_use[candidates]))[0])
                cloud.move(vm, destination)
                moves.append(Move(vm, source, destination))
    return moves
