"""The exact optimum for about 20 VMs on equal hosts, by a search that shares no solver's code."""

from __future__ import annotations

import functools

import numpy as np

from vbp_scheduler import model


def fewest_hosts(demand: model.Ints, capacity: int, enough: int) -> int:
    """Return the least number of hosts, given that ``enough`` are known to suffice."""
    if demand.sum(axis=0).max() > (enough - 1) * capacity:
        return enough
    demand = demand[np.argsort(-demand.sum(axis=1), kind="stable")]
    sets, loads = _sets_that_fit(demand, capacity)
    # Sets are bit masks. Each is listed under its largest VM, the fullest sets first.
    order = np.argsort(-loads.sum(axis=1), kind="stable")
    led_by = {1 << vm: order[(sets & -sets)[order] == 1 << vm] for vm in range(len(demand))}
    bits = 1 << np.arange(len(demand))
    conflicts = ((demand[:, None] + demand > capacity).any(axis=2) @ bits).tolist()

    @functools.cache
    def fits(vms: int, hosts: int) -> bool:
        if not vms or _mutually_exclusive(vms, conflicts) > hosts:
            return not vms
        left = (vms & bits) > 0
        options = led_by[vms & -vms]
        options = options[(sets[options] & ~vms) == 0]
        least_load = demand[left].sum(axis=0) - (hosts - 1) * capacity
        options = options[(loads[options] >= least_load).all(axis=1)]
        # A set to which another VM could be added need not be tried.
        has_room = (loads[options, None] + demand[left] <= capacity).all(axis=2)
        can_grow = (has_room & ((sets[options, None] & bits[left]) == 0)).any(axis=1)
        return any(fits(vms & ~taken, hosts - 1) for taken in sets[options[~can_grow]].tolist())

    while fits(int(bits.sum()), enough - 1):
        enough -= 1
    return enough


def _sets_that_fit(demand: model.Ints, capacity: int) -> tuple[model.Ints, model.Ints]:
    sets, loads = np.zeros(1, dtype=np.int64), np.zeros_like(demand[:1])
    for vm, size in enumerate(demand):
        has_room = (loads <= capacity - size).all(axis=1)
        sets = np.append(sets, sets[has_room] | 1 << vm)
        loads = np.vstack((loads, loads[has_room] + size))
    return sets, loads


def _mutually_exclusive(vms: int, conflicts: list[int]) -> int:
    """Count some VMs of which no two fit on one host."""
    count = 0
    while vms:
        first = vms & -vms
        vms &= conflicts[first.bit_length() - 1] & ~first
        count += 1
    return count
