"""Spread the VMs of a solver's plan where a ceiling asks for it."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.spread_limit import SpreadLimit
from vbp_scheduler.solvers import first_fit, packing, rows
from vbp_scheduler.solvers.budget import Budget

# A VM looks for a partner to swap with among this many others, so that a large plan stays quick.
_PARTNERS = 2000


def within_limit(
    problem: model.Problem, limit: SpreadLimit, host_of: model.Ints, budget: Budget
) -> model.Ints:
    """Change a solver's assignment so that it keeps a limit by host, on few more hosts.

    Equal VMs first trade places, which costs nothing. A VM that is still one too many goes to a
    host in use, or swaps with another, or opens a host. Failing that, it joins the fewest others.
    """
    state = packing.Packing(problem, _dealt_out(problem, limit, host_of))
    by_size, rng = packing.hosts_by_size(problem), np.random.default_rng(0)
    is_tied = [group.policy is model.Policy.AFFINITY for group in problem.groups] + [False]
    for vm in first_fit.largest_first(problem, limit.crowded(state.host_of)).tolist():
        host = state.host_of.item(vm)
        if budget.expired:
            break
        may = limit.may_take(vm, state.host_of)
        if may[host] or is_tied[problem.group_of[vm]]:
            continue
        state.remove(vm)
        with_room = by_size[state.can_take(vm)[by_size]]
        hosts = with_room[may[with_room]]
        if state.used[hosts].any():
            state.place(vm, int(hosts[state.used[hosts].argmax()]))
        elif not _swap(state, limit, vm, host, may, rng):
            fewest = with_room[limit.others(vm, state.host_of)[with_room].argmin()]
            state.place(vm, int(hosts[0] if len(hosts) else fewest))
    return state.host_of


def on_emptiest_hosts(
    state: packing.Packing, capacity: model.Ints, limits: list[SpreadLimit], budget: Budget
) -> None:
    """Add the unplaced VMs, largest first, each where the largest share stays free."""
    problem, resources = state.problem, capacity.shape[1]
    for vm in first_fit.largest_first(problem, state.unplaced).tolist():
        if budget.expired:
            return
        may, demand = state.can_take(vm), problem.demand[vm, :resources]
        for limit in limits:
            if (preferred := may & limit.may_take(vm, state.host_of)).any():
                may = preferred
        if len(hosts := np.flatnonzero(may)):
            left = (state.free[hosts, :resources] - demand) / np.maximum(capacity[hosts], 1)
            state.place(vm, int(hosts[left[:, demand > 0].min(axis=1, initial=1).argmax()]))


def _dealt_out(problem: model.Problem, limit: SpreadLimit, host_of: model.Ints) -> model.Ints:
    """Deal the places of equal VMs out to them, one label after the other and host by host."""
    vms = np.flatnonzero(host_of != model.UNPLACED)
    kind = rows.distinct(first_fit.signatures(problem, vms))[1]
    turn = rows.rank_within(rows.distinct(np.column_stack((kind, host_of[vms])))[1])
    # Each kind takes the hosts in another order, or a label's VMs of all kinds would meet.
    shuffled = np.random.default_rng(0).permutation(len(vms) + problem.host_count)
    places = np.lexsort((shuffled[kind + host_of[vms]], turn, kind))
    dealt = host_of.copy()
    dealt[vms[np.lexsort((limit.label_of[vms], kind))]] = host_of[vms[places]]
    return dealt


def _swap(
    state: packing.Packing,
    limit: SpreadLimit,
    vm: int,
    host: int,
    may: model.Bools,
    rng: np.random.Generator,
) -> bool:
    """Put an unplaced VM in the place of another, which goes to ``host``. Say if that worked."""
    problem, count = state.problem, state.problem.vm_count
    others = np.arange(count) if count <= _PARTNERS else rng.integers(count, size=_PARTNERS)
    others = others[(state.host_of[others] >= 0) & (problem.group_of[others] == model.NO_GROUP)]
    there, demand = state.host_of[others], problem.demand[others]
    may = may & problem.allowed[problem.allowed_row[vm]]
    if problem.group_of[vm] != model.NO_GROUP:
        may &= state.group_room(problem.group_of[vm]) > 0
    suits = may[there] & (there != host) & problem.allowed[problem.allowed_row[others], host]
    suits &= (demand <= state.free[host]).all(axis=1)
    suits &= (problem.demand[vm] <= state.free[there] + demand).all(axis=1)
    suits &= limit.may_join(others, host, state.host_of)
    if not suits.any():
        return False
    other, place = others.item(suits.argmax()), there.item(suits.argmax())
    state.remove(other)
    state.place(other, host)
    state.place(vm, place)
    return True
