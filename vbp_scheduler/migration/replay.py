"""Carry out moves on paper, one by one. This check shares no code with the search."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import NamedTuple

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory, ServerGroup


class Move(NamedTuple):
    """A live migration, by the inventory's indexes."""

    vm: int
    source: int
    destination: int


def carry_out(
    inventory: Inventory, moves: Sequence[Move], break_soft_groups: bool = False
) -> model.Ints:
    """As ``in_order``, for moves that must each help to free a host, and so fit in any order."""
    host_of = in_order(inventory, moves, break_soft_groups)
    before, after = inventory.vm_counts(inventory.vms.host) > 0, inventory.vm_counts(host_of) > 0
    for move in moves:
        if after[move.source]:
            raise model.InfeasiblePlan(f"{inventory.hosts.names[move.source]} is not emptied")
    cost = inventory.hosts.cost
    if moves and (after.sum() >= before.sum() if cost is None else cost @ after >= cost @ before):
        raise model.InfeasiblePlan("the moves open as many hosts as they empty")
    return host_of


def in_order(
    inventory: Inventory, moves: Sequence[Move], break_soft_groups: bool = False
) -> model.Ints:
    """Return each VM's host after the moves. Raise InfeasiblePlan for one that breaks a rule."""
    state = State(inventory, break_soft_groups)
    for number, move in enumerate(moves, 1):
        if fault := state.fault(move):
            raise model.InfeasiblePlan(f"move {number}, of {inventory.vms.names[move.vm]}: {fault}")
        state.apply(move)
    went_to: dict[tuple[int, int], int] = {}
    for group, before, after in zip(inventory.vms.group, inventory.vms.host, state.host_of):
        if group == model.NO_GROUP or break_soft_groups:
            continue
        is_soft = inventory.groups[group].policy is model.Policy.SOFT_AFFINITY
        if is_soft and went_to.setdefault((group, before), after) != after:
            raise model.InfeasiblePlan(f"the moves split {inventory.groups[group].name}")
    return state.host_of


class State:
    """A cloud part of the way through a plan."""

    def __init__(self, inventory: Inventory, break_soft_groups: bool = False) -> None:
        self.inventory, self._break_soft_groups = inventory, break_soft_groups
        self.host_of = inventory.vms.host.copy()
        self.free = inventory.hosts.capacity - inventory.load(self.host_of)
        self._members: dict[tuple[int, int], set[int]] = collections.defaultdict(set)
        for vm, place in enumerate(zip(inventory.vms.group.tolist(), self.host_of.tolist())):
            self._members[place].add(vm)

    def fault(self, move: Move) -> str | None:
        """Judge a move while the VM still holds its place on the source."""
        hosts, vms = self.inventory.hosts, self.inventory.vms
        vm, source, destination = move
        if self.host_of[vm] != source or source in (destination, NOWHERE):
            return "it is not on the source, or is on the destination already"
        if source != vms.host[vm]:
            return "it has moved already"
        if not vms.movable[vm]:
            return "it is marked to stay"
        if not hosts.enabled[destination]:
            return "the destination is disabled"
        if vms.zones[vm] not in ("", hosts.zones[destination]):
            return "the destination is in another zone"
        if (vms.demand[vm] > self.free[destination]).any():
            return "it does not fit"
        for rule, meets in self.inventory.trait_rules(vm):
            if not meets[destination]:
                return f"the destination does not offer {rule}"
        if vms.group[vm] != model.NO_GROUP:
            group = self.inventory.groups[vms.group[vm]]
            if self._breaks(group, self._members[vms.group[vm], destination], source):
                return f"it breaks the {group.policy.value} of {group.name}"
        return None

    def apply(self, move: Move) -> None:
        vms = self.inventory.vms
        self.host_of[move.vm] = move.destination
        self.free[move.destination] -= vms.demand[move.vm]
        self.free[move.source] += vms.demand[move.vm]
        self._members[vms.group[move.vm], move.destination].add(move.vm)
        self._members[vms.group[move.vm], move.source].remove(move.vm)

    def _breaks(self, group: ServerGroup, there: set[int], source: int) -> bool:
        if group.policy is model.Policy.ANTI_AFFINITY:
            return len(there) >= group.max_per_host
        if group.policy is model.Policy.AFFINITY:
            return not there
        if group.policy is model.Policy.SOFT_ANTI_AFFINITY and not self._break_soft_groups:
            return any(self.inventory.vms.host[member] != source for member in there)
        return False
