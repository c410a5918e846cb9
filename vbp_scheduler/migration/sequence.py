"""Put moves in an order in which each one fits, and say which must wait for which.

Each function takes the cloud before the first move, as ``plan_check.start`` gives it, and leaves it
unchanged. VMs are the inventory's.
"""

from __future__ import annotations

import collections
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check, rules
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.cloud.state import Cloud


def fits(cloud: Cloud, moves: Sequence[Move]) -> bool:
    """Say whether moves can be made in the order given."""
    state = cloud.copy()
    return all(_try_move(state, move) for move in moves)


def order(cloud: Cloud, moves: Sequence[Move]) -> tuple[list[Move], list[Move]]:
    """Return the moves that can be made, and those that are deadlocked.

    An order that fits is kept. Equal VMs may trade destinations. Moves off hosts that end up empty
    come last: no other move waits for them, and their room serves the others meanwhile.
    """
    inventory, state = cloud.inventory, cloud.copy()
    host_of = inventory.vms.host.copy()
    host_of[[move.vm for move in moves]] = [move.destination for move in moves]
    is_kept, kind = inventory.vm_counts(host_of) > 0, _kinds(cloud)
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
            suits = (inventory.vms.demand[vm] <= state.free[host_of[equals]]).all(axis=1)
            suits &= (host_of[equals] != inventory.vms.host[vm]) & (
                inventory.vms.host[equals] != host_of[vm]
            )
            if suits.any():
                other = equals[suits.argmax()]
                host_of[[vm, other]] = host_of[[other, vm]]
        if not _try_move(state, planned(vm)):
            return False
        done.append(planned(vm))
        pending[kind[vm]].remove(vm)
        return True

    while evictions:
        waiting = [vm for vm in evictions if not make(vm, may_trade=True)]
        if len(waiting) == len(evictions):
            return done, [planned(vm) for vm in waiting]
        evictions = waiting
    stuck: list[Move] = []
    for move in map(planned, others):
        (done if _try_move(state, move) else stuck).append(move)
    return done, stuck


def without_detours(cloud: Cloud, host_of: model.Ints) -> model.Ints:
    """Return ``host_of`` with fewer moves: for equal VMs, A to B and B to C become A to C."""
    before, host_of, kind = cloud.host_of, host_of.copy(), _kinds(cloud)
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


def dependencies(cloud: Cloud, moves: Sequence[Move]) -> list[list[int]]:
    """For each move of a good order, list the earlier ones that must be done before it starts.

    A move waits for as many departures from its destination as make room for it and for all
    earlier arrivals, and for those of its own group. So any moves that do not wait fit together.
    """
    arrivals, departures = collections.defaultdict(list), collections.defaultdict(list)
    for number, move in enumerate(moves):
        arrivals[move.destination].append(number)
        departures[move.source].append(number)
    group_of = [cloud.inventory.vms.group[move.vm] for move in moves]
    after: list[list[int]] = [[] for _ in moves]
    by_group = [rules.ServerGroups, rules.SoftGroups, rules.GroupsAcrossDomains]
    for host in arrivals.keys() & departures.keys():
        # The host at its fullest: every arrival has started, and only the awaited VMs have left.
        fullest, awaited = cloud.waiving(by_group), 0
        for number in arrivals[host]:
            vm, earlier = moves[number].vm, [each for each in departures[host] if each < number]
            while awaited < len(earlier) and fullest.why_not(vm, host):
                fullest.remove(moves[earlier[awaited]].vm)
                awaited += 1
            fullest.move(vm, host)
            after[number] = earlier[:awaited]
            if (group := group_of[number]) != model.NO_GROUP:
                after[number] += [each for each in earlier[awaited:] if group_of[each] == group]
    return after


def _try_move(cloud: Cloud, move: Move) -> bool:
    """Make a move if the rules allow it now, and say whether they did."""
    if plan_check.fault(cloud, move):
        return False
    cloud.move(move.vm, move.destination)
    return True


def _kinds(cloud: Cloud) -> list[int]:
    """Return equal numbers for VMs that can take each other's place. A group's members cannot."""
    is_alone = cloud.inventory.vms.group == model.NO_GROUP
    return np.where(is_alone, cloud.kinds, -1 - np.arange(len(is_alone))).tolist()
