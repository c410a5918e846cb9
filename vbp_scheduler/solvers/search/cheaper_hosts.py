"""Move all VMs of a host to a cheaper empty host that can hold them."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers.budget import Budget

_SECONDS_PER_HOST, _SECONDS_PER_PAIR = 2e-5, 1e-8


def exchange(problem: model.Problem, host_of: model.Ints, budget: Budget) -> model.Ints:
    """Return an assignment that costs no more. The costliest hosts are exchanged first."""
    if not problem.has_costs:
        return host_of
    may_change = ~problem.in_use
    for group in problem.groups:
        may_change[list(group.residents)] = False
    used, load = problem.used(host_of), problem.load(host_of)
    by_host = np.argsort(host_of, kind="stable")
    starts = np.searchsorted(host_of[by_host], np.arange(problem.host_count + 1))
    empty, opened = may_change & ~used, np.flatnonzero(may_change & used)
    host_of = host_of.copy()
    for old in opened[np.argsort(-problem.costs[opened], kind="stable")].tolist():
        cheaper = np.flatnonzero(empty & (problem.costs < problem.costs[old]))
        if not len(cheaper) or budget.expired:
            break
        budget.spend(_SECONDS_PER_HOST + _SECONDS_PER_PAIR * problem.host_count)
        vms = by_host[starts[old] : starts[old + 1]]
        feasible = cheaper[(problem.free[cheaper] >= load[old]).all(axis=1)]
        feasible = feasible[problem.allowed[np.ix_(problem.allowed_row[vms], feasible)].all(axis=0)]
        if len(feasible):
            host_of[vms] = new = feasible[problem.costs[feasible].argmin()]
            empty[[old, new]] = True, False
    return host_of
