"""Put moves in an order in which each one fits, and say which must wait for which."""

from __future__ import annotations

import collections
from collections.abc import Hashable, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move


def order(
    inventory: Inventory, moves: Sequence[Move], break_soft_groups: bool = False
) -> tuple[list[Move], list[Move]]:
    """Return the moves that can be made, and those that wait for each other in vain.

    An order that fits is kept. Equal VMs may trade destinations. Moves off hosts that end up empty
    come last: no other move waits for them, and their room serves the others meanwhile.
    """
    state = plan_check.start(inventory, break_soft_groups)
    host_of = inventory.vms.host.copy()
    host_of[[move.vm for move in moves]] = [move.destination for move in moves]
    is_kept, kind = inventory.vm_counts(host_of) > 0, _kinds(inventory)
    evictions = [move.vm for move in moves if is_kept[move.source]]
    others = [move.vm for move in moves if not is_kept[move.source]]
    pending = collections.defaultdict(list)
    for vm in reversed(evictions + others):
        pending[kind[vm]].append(vm)
    done: list[Move] = []

    def planned(vm: int) -> Move:
        return Move(vm, int(inventory.vms.host[vm]), int(host_of[vm]))

    def make(vm: int, may_trade: bool) -> bool:
        if may_trade and plan_check.fault(state, planned(vm)):
            equals = np.array(pending[kind[vm]])
            fits = (inventory.vms.demand[vm] <= state.free[host_of[equals]]).all(axis=1)
            fits &= (host_of[equals] != inventory.vms.host[vm]) & (
                inventory.vms.host[equals] != host_of[vm]
            )
            if fits.any():
                other = equals[fits.argmax()]
                host_of[[vm, other]] = host_of[[other, vm]]
        if plan_check.fault(state, planned(vm)):
            return False
        state.move(vm, host_of[vm])
        done.append(planned(vm))
        pending[kind[vm]].remove(vm)
        return True

    while evictions:
        waiting = [vm for vm in evictions if not make(vm, may_trade=True)]
        if len(waiting) == len(evictions):
            return done, [planned(vm) for vm in waiting]
        evictions = waiting
    stuck = []
    for move in map(planned, others):
        if plan_check.fault(state, move):
            stuck.append(move)
        else:
            state.move(move.vm, move.destination)
            done.append(move)
    return done, stuck


def without_detours(inventory: Inventory, host_of: model.Ints) -> model.Ints:
    """Where a VM leaves a host for an equal one to come, let it stay and send the other on."""
    before, host_of, kind = inventory.vms.host, host_of.copy(), _kinds(inventory)
    moved = np.flatnonzero(host_of != before).tolist()
    leaving = collections.defaultdict(list)
    for vm in moved:
        leaving[kind[vm], before[vm]].append(vm)
    for vm in moved:
        while host_of[vm] != before[vm] and (equals := leaving[kind[vm], host_of[vm]]):
            other = equals.pop()
            if host_of[other] != before[other]:
                host_of[vm], host_of[other] = host_of[other], before[other]
    return host_of


def dependencies(inventory: Inventory, moves: Sequence[Move]) -> list[list[int]]:
    """For each move of a good order, list the earlier ones that must be done before it starts.

    A move waits for as many departures from its destination as make room for it and for all
    earlier arrivals, and for those of its own group. So any moves that do not wait fit together.
    """
    vms = inventory.vms
    free = inventory.hosts.capacity - inventory.load(vms.host)
    departures: dict[int, list[int]] = collections.defaultdict(list)
    awaited = [0] * len(free)
    after = []
    for number, (vm, source, destination) in enumerate(moves):
        left = departures[destination]
        free[destination] -= vms.demand[vm]
        while awaited[destination] < len(left) and (free[destination] < 0).any():
            free[destination] += vms.demand[moves[left[awaited[destination]]].vm]
            awaited[destination] += 1
        waits_for = left[: awaited[destination]]
        if vms.group[vm] != model.NO_GROUP:
            later = left[awaited[destination] :]
            waits_for += [other for other in later if vms.group[moves[other].vm] == vms.group[vm]]
        after.append(waits_for)
        departures[source].append(number)
    return after


def _kinds(inventory: Inventory) -> list[Hashable]:
    """Return equal keys for VMs that can take each other's place. A group's members cannot."""
    vms = inventory.vms
    rows = np.column_stack((vms.demand, inventory.allowed[1])).tolist()
    is_alone = (vms.group == model.NO_GROUP).tolist()
    return [tuple(row) if alone else vm for vm, (row, alone) in enumerate(zip(rows, is_alone))]
