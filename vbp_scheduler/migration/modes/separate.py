"""Move VMs off the hosts where they break anti-affinity, a project's share or ``max_fill``."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud import broken_groups, plan_check, rules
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
    """Move the VMs at fault, each to the roomiest host in use, or else to an empty one."""
    inventory = cloud.inventory
    largest = np.maximum(inventory.hosts.capacity.max(axis=0), 1)
    is_tied = inventory.has_policy(model.Policy.SOFT_AFFINITY)
    moves: list[Move] = []
    for vm in _at_fault(cloud, size=(inventory.vms.demand / largest).sum(axis=1)):
        source = inventory.vms.host.item(vm)
        if len(moves) == most or budget.expired:
            break
        if cloud.host_of[vm] != source or is_tied[vm]:
            continue
        if len(candidates := np.flatnonzero(cloud.how_many(vm) > 0)):
            room = (cloud.free[candidates] / largest).sum(axis=1)
            destination = candidates.item(np.lexsort((-room, ~cloud.in_use[candidates]))[0])
            cloud.move(vm, destination)
            moves.append(Move(vm, source, destination))
    return moves


def _at_fault(cloud: Cloud, size: model.Floats) -> Iterator[int]:
    """Yield each VM whose leaving would help, as the cloud is after the moves so far.

    Where only the number of VMs matters, the smallest go first.
    """
    inventory = cloud.inventory

    def smallest_first(vms: model.Ints) -> list[int]:
        return vms[np.argsort(size[vms], kind="stable")].tolist()

    for index, hosts in broken_groups.find(inventory, cloud.host_of).items():
        group, members = inventory.groups[index], inventory.group_members[index]
        if group.policy is model.Policy.ANTI_AFFINITY:  # an affinity group cannot be migrated
            for vm in smallest_first(members[np.isin(cloud.host_of[members], hosts)]):
                if cloud.members(index)[cloud.host_of[vm]] > group.max_per_host:
                    yield vm
    if share := cloud.rule(rules.ProjectShare):
        yield from (
            vm for vm in smallest_first(share.crowded(cloud)) if share.is_crowded(cloud, vm)
        )
    if fill := cloud.rule(rules.MaxFill):
        for host in np.flatnonzero(fill.excess(cloud).any(axis=1)).tolist():
            vms = np.array(smallest_first(cloud.vms_on([host])))
            while len(vms) and (excess := fill.excess(cloud)[host]).any():
                # The smallest VM that ends the excess, or else the one that lowers it most.
                relief = (np.minimum(inventory.vms.demand[vms], excess) / (excess + 1)).sum(axis=1)
                if not relief.any():
                    break
                yield vms.item(relief.argmax())
                vms = np.delete(vms, relief.argmax())
