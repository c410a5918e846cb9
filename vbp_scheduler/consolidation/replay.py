"""Carry out moves on paper, one by one. This check shares no code with the search."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import NamedTuple

from vbp_scheduler import inventory, model


class Move(NamedTuple):
    """A live migration, by the inventory's indexes."""

    vm: int
    source: int
    destination: int


def carry_out(found: inventory.Inventory, moves: Sequence[Move]) -> model.Ints:
    """Return each VM's host after the moves. Raise InfeasiblePlan for a wrong or useless move."""
    state = _State(found)
    for number, move in enumerate(moves, 1):
        if fault := state.fault(move):
            raise model.InfeasiblePlan(f"move {number}, of {found.vms.names[move.vm]}: {fault}")
        state.apply(move)
    before, after = found.vm_counts(found.vms.host), found.vm_counts(state.host_of)
    for move in moves:
        if after[move.source]:
            raise model.InfeasiblePlan(f"{found.hosts.names[move.source]} is not emptied")
    if moves and (after > 0).sum() >= (before > 0).sum():
        raise model.InfeasiblePlan("the moves open as many hosts as they empty")
    return state.host_of


class _State:
    def __init__(self, found: inventory.Inventory) -> None:
        self.found = found
        self.host_of = found.vms.host.copy()
        self.free = found.hosts.capacity - found.load(self.host_of)
        self.members = collections.Counter(zip(found.vms.group.tolist(), self.host_of.tolist()))

    def fault(self, move: Move) -> str | None:
        """Judge a move while the VM still holds its place on the source."""
        hosts, vms = self.found.hosts, self.found.vms
        vm, source, destination = move
        if self.host_of[vm] != source or source in (destination, inventory.NOWHERE):
            return "it is not on the source, or is on the destination already"
        if not vms.movable[vm]:
            return "it is marked to stay"
        if not hosts.enabled[destination]:
            return "the destination is disabled"
        if vms.zones[vm] not in ("", hosts.zones[destination]):
            return "the destination is in another zone"
        for rule, meets in self.found.trait_rules(vm):
            if not meets[destination]:
                return f"the destination does not offer {rule}"
        if (vms.demand[vm] > self.free[destination]).any():
            return "it does not fit"
        if vms.group[vm] != model.NO_GROUP:
            group = self.found.groups[vms.group[vm]]
            there = self.members[vms.group[vm], destination]
            is_crowded = group.policy is model.Policy.ANTI_AFFINITY and there >= group.max_per_host
            if is_crowded or (group.policy is model.Policy.AFFINITY and not there):
                return f"it breaks the {group.policy.value} of {group.name}"
        return None

    def apply(self, move: Move) -> None:
        vms = self.found.vms
        self.host_of[move.vm] = move.destination
        for host, sign in ((move.destination, 1), (move.source, -1)):
            self.free[host] -= sign * vms.demand[move.vm]
            self.members[vms.group[move.vm], host] += sign
