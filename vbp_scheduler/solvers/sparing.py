"""Run a solver so that, where possible, free devices keep the CPU, RAM and disk that they need."""

from __future__ import annotations

import collections
import dataclasses

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.solvers import Solver
from vbp_scheduler.solvers.budget import Budget


def solve(
    solver: Solver, devices: scarce.Devices, problem: model.Problem, budget: Budget, seed: int
) -> model.Plan:
    """Return the solver's plan or, if that strands devices, one that spares them.

    The second plan places the VMs that ask for devices first. It is used only if it places as many
    VMs. The plan's bounds are those of the problem without regard to devices.
    """
    if not devices:
        return solver(problem, budget, seed)
    plan = solver(problem, budget.step(1 / 2), seed)
    left = problem.free - problem.load(plan.host_of)
    if not devices.stranding(left, problem.demand, plan.host_of).any():
        return plan
    host_of = np.full(problem.vm_count, model.UNPLACED)
    classes = devices.classes(problem.demand)
    for done, vms in enumerate(classes):
        class_budget = budget.step(len(vms) / sum(map(len, classes[done:])))
        for spares_devices in (True, False):
            if len(vms := vms[host_of[vms] == model.UNPLACED]):
                free = problem.free - problem.load(host_of)
                if spares_devices:
                    free = devices.spare(free, problem.demand[vms[0]])
                rest = _rest(problem, host_of, vms, free)
                host_of[vms] = solver(rest, class_budget.step(3 / 4), seed).host_of
    if (host_of == model.UNPLACED).sum() > plan.unplaced:
        return plan
    return dataclasses.replace(plan, host_of=host_of)


def _rest(
    problem: model.Problem, host_of: model.Ints, vms: model.Ints, free: model.Ints
) -> model.Problem:
    """Pose the problem of placing ``vms`` in ``free``, beside the VMs that have a host."""
    in_use = problem.used(host_of)
    groups = []
    for index in np.unique(problem.group_of[vms]).tolist():
        if index != model.NO_GROUP:
            group = problem.groups[index]
            residents = collections.Counter(host_of[list(group.members)].tolist())
            residents.update(group.residents)
            del residents[model.UNPLACED]
            members = np.flatnonzero(problem.group_of[vms] == index).tolist()
            groups.append(dataclasses.replace(group, members=members, residents=residents))
    demand, allowed_row = problem.demand[vms], problem.allowed_row[vms]
    return model.Problem(
        free, demand, in_use, problem.allowed, allowed_row, groups, problem.given_costs
    )
