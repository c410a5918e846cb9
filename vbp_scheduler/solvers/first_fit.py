"""First Fit: each VM goes to the first host that takes it, hosts in use before empty ones."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, packing, rows
from vbp_scheduler.solvers.budget import Budget

# First Fit is every solver's fallback, so it may run this long after time is up.
GRACE_SECONDS = 0.7
_NOT_OFFERED = 2**30


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    """Take VMs and hosts in input order."""
    state = packing.Packing(problem)
    fill(state, np.arange(problem.vm_count), np.arange(problem.host_count), budget)
    return bounds.plan(problem, state.host_of)


def decreasing(problem: model.Problem, budget: Budget | None = None) -> model.Ints:
    """First Fit Decreasing: the largest VM first, on the largest hosts first."""
    return complete(packing.Packing(problem), budget)


def complete(state: packing.Packing, budget: Budget | None = None) -> model.Ints:
    """Add the unplaced VMs of a packing by First Fit Decreasing, and return its assignment."""
    problem = state.problem
    fill(state, largest_first(problem, state.unplaced), packing.hosts_by_size(problem), budget)
    return state.host_of


def largest_first(problem: model.Problem, vms: model.Ints) -> model.Ints:
    """Order VMs by their summed shares of a host, with equal VMs next to each other."""
    size = packing.shares(problem, problem.demand[vms]).sum(axis=1)
    return vms[np.lexsort((*signatures(problem, vms).T, -size))]


def fill(
    state: packing.Packing, vms: model.Ints, hosts: model.Ints, budget: Budget | None = None
) -> None:
    """Add the unplaced ``vms`` to a packing, in their order, trying ``hosts`` in theirs.

    Hosts in use come before empty ones, and a VM that fits nowhere stays unplaced. With tens of
    thousands of distinct sizes this can take longer than the budget. The remaining VMs are then
    placed by Next Fit, which is much faster and packs worse.
    """
    if not len(vms) or not len(hosts):
        return
    grace = None if budget is None else Budget(budget.remaining + GRACE_SECONDS)
    problem = state.problem
    # The lowest is tried first. An empty host has len(hosts) added until it is opened.
    priority = np.full(problem.host_count, _NOT_OFFERED, dtype=np.int32)
    priority[hosts] = np.arange(len(hosts)) + len(hosts) * ~state.used[hosts]
    for start, stop in rows.runs(signatures(problem, vms)):
        if grace is not None and grace.expired:
            _next_fit(state, vms[start:], hosts[~state.used[hosts]])
            fill(state, vms[start:][state.host_of[vms[start:]] == model.UNPLACED], hosts)
            return
        # The first of equal VMs is placed alone: in an affinity group it decides for the rest.
        if _place_one(state, int(vms[start]), priority, len(hosts)) and stop > start + 1:
            _place_equals(state, vms[start + 1 : stop], hosts, priority)


def _place_one(state: packing.Packing, vm: int, priority: np.ndarray, offered: int) -> bool:
    priorities = np.where(state.can_take(vm), priority, _NOT_OFFERED)
    host = int(priorities.argmin())
    if priorities[host] == _NOT_OFFERED:
        return False
    state.place(vm, host)
    priority[host] %= offered
    return True


def _place_equals(
    state: packing.Packing, vms: model.Ints, hosts: model.Ints, priority: np.ndarray
) -> None:
    """Place equal VMs in one step, where First Fit would put them one at a time."""
    feasible = hosts[state.can_take(vms[0])[hosts]]
    used = state.used[feasible]
    feasible = np.append(feasible[used], feasible[~used])[: len(vms)]
    filled = np.cumsum(state.room(vms[0], feasible))
    slots = np.searchsorted(filled, np.arange(len(vms)), side="right")
    chosen = feasible[slots[slots < len(feasible)]]
    state.place(vms[: len(chosen)], chosen)
    priority[chosen] %= len(hosts)


def _next_fit(state: packing.Packing, vms: model.Ints, empty_hosts: model.Ints) -> None:
    """Fill each empty host with the next VMs that fit, skipping members of server groups."""
    problem = state.problem
    vms = vms[problem.group_of[vms] == model.NO_GROUP]
    for row in np.unique(problem.allowed_row[vms]):
        # Mixed sizes fill a host better than sorted ones.
        queue = np.random.default_rng(0).permutation(vms[problem.allowed_row[vms] == row])
        before = np.cumsum(np.vstack((0 * problem.demand[0], problem.demand[queue])), axis=0)
        totals = before.T.copy()
        hosts = empty_hosts[problem.allowed[row, empty_hosts] & ~state.used[empty_hosts]]
        ends = [0]
        for host in hosts:
            reach = before[ends[-1]] + problem.free[host]
            ends.append(min(t.searchsorted(r, "right") for t, r in zip(totals, reach)) - 1)
            if ends[-1] == len(queue):
                break
        state.place(queue[: ends[-1]], np.repeat(hosts[: len(ends) - 1], np.diff(ends)))


def signatures(problem: model.Problem, vms: model.Ints) -> model.Ints:
    """Return a row for each VM: its demand, allowed hosts and group. Equal rows mean equal VMs."""
    return np.column_stack((problem.demand[vms], problem.allowed_row[vms], problem.group_of[vms]))
