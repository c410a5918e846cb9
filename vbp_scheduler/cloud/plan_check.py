"""Check a migration plan by replaying its moves one by one.

This asks the rules about each move. The searches read the compiled problem instead, so a mistake
in a search or in a rule's ``compile`` is caught here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud, Purpose


class Move(NamedTuple):
    """A migration, by the inventory's indexes."""

    vm: int
    source: int
    destination: int


def in_order(
    inventory: Inventory,
    moves: Sequence[Move],
    break_soft_groups: bool = False,
    is_drain: bool = False,
) -> model.Ints:
    """Return each VM's host after the moves. Raise InfeasiblePlan if they break a rule."""
    cloud = start(inventory, break_soft_groups, is_drain)
    for number, move in enumerate(moves, 1):
        if why := fault(cloud, move):
            raise model.InfeasiblePlan(f"move {number}, of {inventory.vms.names[move.vm]}: {why}")
        cloud.move(move.vm, move.destination)
    for rule in cloud.rules.all:
        if why := rule.why_not_as_a_whole(cloud):
            raise model.InfeasiblePlan(why)
    return cloud.host_of


def in_any_order(
    inventory: Inventory, moves: Sequence[Move], break_soft_groups: bool = False
) -> model.Ints:
    """As ``in_order``, but also require that every source is emptied and that the cost falls.

    No move can then need the room that another frees, so the moves fit in any order.
    """
    host_of = in_order(inventory, moves, break_soft_groups)
    before, after = inventory.vm_counts(inventory.vms.host) > 0, inventory.vm_counts(host_of) > 0
    for move in moves:
        if after[move.source]:
            raise model.InfeasiblePlan(f"{inventory.hosts.names[move.source]} is not emptied")
    if inventory.hosts.failure_domain_name:
        return host_of  # trading hosts between racks can save standby hosts instead
    cost = inventory.hosts.cost
    if moves and (after.sum() >= before.sum() if cost is None else cost @ after >= cost @ before):
        raise model.InfeasiblePlan("the moves open as many hosts as they empty")
    return host_of


def start(inventory: Inventory, break_soft_groups: bool = False, is_drain: bool = False) -> Cloud:
    """Return the cloud before a plan's first move, with the rules that every move must keep."""
    waived = [rule for rule in rules.RULES if not rule.is_checked]
    if break_soft_groups:
        waived.append(rules.SoftGroups)
    if is_drain:
        waived += rules.preferences()
    return Cloud(inventory, Purpose.MIGRATION, waived=waived)


def fault(cloud: Cloud, move: Move) -> str:
    """Say why a move cannot be the next one, or return "" if it can."""
    vm, source, destination = move
    if cloud.host_of[vm] != source or source in (destination, NOWHERE):
        return "it is not on the source, or is on the destination already"
    if source != cloud.inventory.vms.host[vm]:
        return "it has moved already"
    return cloud.why_not(vm, destination)
