"""First Fit: each VM goes to the first host that takes it, hosts in use before empty ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds, packing
from vbp_scheduler.solvers.budget import Budget


def solve(problem: model.Problem, budget: Budget, seed: int) -> model.Plan:
    """Take VMs and hosts in input order. One pass needs neither the budget nor the seed."""
    state = packing.Packing(problem)
    fill(state, np.arange(problem.vm_count), np.arange(problem.host_count))
    return bounds.plan(problem, state.host_of)


def decreasing(problem: model.Problem) -> model.Ints:
    """First Fit Decreasing: the largest VM first, on the largest hosts first."""
    state = packing.Packing(problem)
    fill(state, largest_first(problem, state.unplaced), packing.hosts_by_size(problem))
    return state.host_of


def largest_first(problem: model.Problem, vms: model.Ints) -> model.Ints:
    """Order VMs by their summed shares of a host, with equal VMs next to each other."""
    size = packing.shares(problem, problem.demand[vms]).sum(axis=1)
    return vms[np.lexsort((*_traits(problem, vms).T, -size))]


def fill(state: packing.Packing, vms: model.Ints, hosts: model.Ints) -> None:
    """Add unplaced ``vms`` to a packing in the given order; one that fits nowhere stays out."""
    problem = state.problem
    for run in _runs_of_equals(problem, vms):
        group = problem.group_of[run[0]]
        if group != model.NO_GROUP and problem.groups[group].policy is model.Policy.AFFINITY:
            # The first member decides where the others may go.
            _fill_equals(state, run[:1], hosts)
            run = run[1:]
        _fill_equals(state, run, hosts)


def _fill_equals(state: packing.Packing, run: model.Ints, hosts: model.Ints) -> None:
    used = state.used[hosts]
    for wanted in (used, ~used):
        if not len(run):
            return
        candidates = hosts[wanted]
        filled = np.cumsum(state.room(run[0], candidates))
        slots = np.searchsorted(filled, np.arange(len(run)), side="right")
        slots = slots[slots < len(candidates)]
        state.place(run[: len(slots)], candidates[slots])
        run = run[len(slots) :]


def _traits(problem: model.Problem, vms: model.Ints) -> model.Ints:
    return np.column_stack((problem.demand[vms], problem.allowed_row[vms], problem.group_of[vms]))


def _runs_of_equals(problem: model.Problem, vms: model.Ints) -> Iterator[model.Ints]:
    if len(vms):
        changes = np.diff(_traits(problem, vms), axis=0).any(axis=1)
        yield from np.split(vms, np.flatnonzero(changes) + 1)
