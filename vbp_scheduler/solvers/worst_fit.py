"""Worst Fit Decreasing on just enough hosts: a first plan for many VMs that are small for a host.

First Fit Decreasing puts equal flavors together, so that one host runs out of RAM and the next of
vCPUs. Here the hosts are chosen first, by volume, and each VM goes to the one with the most room
for it. All hosts then get the same mix and fill up together, and the smallest VMs close the gaps.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing, rows
from vbp_scheduler.solvers.budget import Budget


def decreasing(problem: model.Problem, budget: Budget) -> model.Ints:
    """Return an assignment for a problem without affinity groups. First Fit adds what is left."""
    state, hosts = packing.Packing(problem), _just_enough_hosts(problem)
    vms = first_fit.largest_first(problem, state.unplaced)
    # VMs that suit only some of the hosts choose before those that suit more.
    choice = problem.allowed[:, hosts].sum(axis=1)
    is_flexible = (choice == choice.max())[problem.allowed_row[vms]]
    vms = vms[np.argsort(is_flexible, kind="stable")]
    for start, stop in rows.runs(first_fit.signatures(problem, vms)):
        if budget.expired:
            break
        chosen = _roomiest(state, vms.item(start), stop - start, hosts)
        state.place(vms[start : start + len(chosen)], chosen)
    return first_fit.complete(state, budget)


def _just_enough_hosts(problem: model.Problem) -> model.Ints:
    """Take the hosts in use, and then the largest, until each row of ``allowed`` has the volume."""
    chosen, by_size = problem.in_use.copy(), packing.hosts_by_size(problem)
    allowed = problem.allowed
    demand = model.load(problem.demand, problem.allowed_row, len(allowed))
    for row in np.argsort(allowed.sum(axis=1), kind="stable").tolist():
        is_within = ~(allowed & ~allowed[row]).any(axis=1)
        missing = is_within @ demand - (chosen & allowed[row]) @ problem.free
        if (missing > 0).any():
            more = by_size[(allowed[row] & ~chosen)[by_size]]
            is_short = (np.cumsum(problem.free[more], axis=0) < missing).any(axis=1)
            chosen[more[: is_short.sum() + 1]] = True
    return np.flatnonzero(chosen)


def _roomiest(state: packing.Packing, vm: int, count: int, hosts: model.Ints) -> model.Ints:
    """Return a host for each of ``count`` VMs like this one, or for as many as fit.

    If hosts have room for 4.5, 3.2 and 1.0, then of 3 VMs the first host gets 2 and the second 1.
    """
    demand = state.problem.demand[vm]
    most = np.minimum(state.room(vm, hosts), count)
    hosts, most = hosts[most > 0], most[most > 0]
    room = np.full(len(hosts), float(packing.PLENTY))
    for resource in np.flatnonzero(demand).tolist():
        np.minimum(room, state.free[hosts, resource] / demand[resource], out=room)
    if len(hosts) > count:  # no VM goes to a host that has less room than ``count`` others
        best = np.argpartition(-room, count)[:count]
        hosts, most, room = hosts[best], most[best], room[best]
    room_before_each = np.repeat(room, most) - rows.count_up(most)
    return np.repeat(hosts, most)[np.argsort(-room_before_each, kind="stable")[:count]]
