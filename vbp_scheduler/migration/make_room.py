"""Find one VM a place, by evicting as little as it takes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.draft import STAYS, Draft
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget

# How many ways to make room are tried for a VM, and for a VM that it evicts. The time is their
# product; with fewer, a tight cloud takes more moves.
_WAYS = (24, 4)
_SECONDS_PER_TRY, _SECONDS_PER_VM_OR_HOST = 2e-4, 2e-7


def place(draft: Draft, vm: int, budget: Budget) -> Draft | None:
    """Return a draft in which a VM of a host that is not kept has moved too, without overload."""
    nowhere = np.zeros_like(draft.kept)
    for depth in range(len(_WAYS) + 1):
        if found := _place(draft, vm, _WAYS[:depth], nowhere, budget):
            return found
    return None


def _place(
    draft: Draft, vm: int, ways: tuple[int, ...], barred: model.Bools, budget: Budget
) -> Draft | None:
    drain = draft.drain
    may = draft.may_take(vm) & ~barred
    left = draft.room - drain.problem.demand[vm][:, None]
    if len(hosts := np.flatnonzero(may & (left >= 0).all(axis=0))):
        tightest = np.lexsort((drain.unit @ left[:, hosts], ~drain.problem.in_use[hosts]))[0]
        return _sent(draft, vm, hosts[tightest])
    if not ways or budget.expired:
        return None
    budget.spend(_SECONDS_PER_VM_OR_HOST * (len(drain.source) + len(may)))
    best = None
    for host, victims in _ways(draft, np.maximum(-left, 0), may, ways):
        effort = drain.effort[victims] @ (draft.destination[victims] == STAYS)
        if best is not None and draft.cost[1] + effort >= best.cost[1]:
            continue
        budget.spend(_SECONDS_PER_TRY)
        trial: Draft | None = draft
        also_barred = barred | (np.arange(len(barred)) == host)
        for victim in victims:
            trial = trial and _place(trial, victim, ways[1:], also_barred, budget)
        if trial and trial.may_take(vm)[host] and (best is None or trial.cost < best.cost):
            best, destination = trial, host
    return best and _sent(best, vm, destination)


def _sent(draft: Draft, vm: int, host: int) -> Draft:
    draft = draft.copy()
    if draft.kept[draft.drain.source[vm]]:
        draft.send_next(vm, host)
    else:
        draft.send(vm, host)
    return draft


def _ways(
    draft: Draft, shortage: model.Ints, may: model.Bools, ways: tuple[int, ...]
) -> Iterator[tuple[int, list[int]]]:
    """Yield hosts, each with VMs whose leaving would end its shortage, the likeliest first."""
    drain, host_of = draft.drain, draft.host_of
    demand, stays = drain.problem.demand, draft.destination == STAYS
    # An evicted VM keeps its destination, or the order of the evictions would no longer fit.
    vms = np.flatnonzero(may[host_of] & (stays | ~draft.kept[drain.source]))
    if len(ways) == 1:
        vms = vms[_has_room_elsewhere(draft, vms)]
    effort, size = drain.effort * stays, demand @ drain.unit

    enough = vms[(demand[vms] >= shortage.T[host_of[vms]]).all(axis=1)]
    enough = enough[np.lexsort((size[enough], effort[enough]))]
    # Equal VMs fail alike, so each size gets its turn before any gets a second.
    enough = enough[np.argsort(rows.rank_within(rows.distinct(demand[enough])[1]), kind="stable")]
    for vm in enough[: ways[0]].tolist():
        yield host_of[vm], [vm]

    freed = model.load(demand[vms], host_of[vms], len(may))
    hosts = np.flatnonzero(may & (freed >= shortage.T).all(axis=1))
    for host in hosts[np.argsort(drain.unit @ shortage[:, hosts], kind="stable")][: ways[0]]:
        here, short, chosen = vms[host_of[vms] == host], shortage[:, host], []
        while short.any():
            relief = np.minimum(demand[here], short) @ drain.unit
            choice = np.lexsort((size[here], -relief / np.maximum(effort[here], 1e-3)))[0]
            chosen.append(int(here[choice]))
            here, short = np.delete(here, choice), np.maximum(short - demand[here[choice]], 0)
        for vm in list(chosen):
            if (demand[chosen].sum(axis=0) - demand[vm] >= shortage[:, host]).all():
                chosen.remove(vm)
        yield host, chosen


def _has_room_elsewhere(draft: Draft, vms: model.Ints) -> model.Bools:
    problem, host_of = draft.drain.problem, draft.host_of
    first, kind_of = rows.distinct(np.column_stack((problem.demand, problem.allowed_row))[vms])
    takers = np.zeros(len(first), dtype=np.int64)
    for kind, vm in enumerate(vms[first].tolist()):
        fits = (problem.demand[vm][:, None] <= draft.room).all(axis=0)
        takers[kind] = (fits & draft.kept & problem.allowed[problem.allowed_row[vm]]).sum()
    fits_here = (problem.demand[vms] <= draft.room.T[host_of[vms]]).all(axis=1)
    return takers[kind_of] > (fits_here & problem.allowed[problem.allowed_row[vms], host_of[vms]])
