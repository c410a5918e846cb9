"""Find one VM a place, by evicting as little as it takes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget

# How many ways to make room are tried for a VM, and for a VM that it evicts. The time is their
# product; with fewer, a tight cloud takes more moves.
_WAYS = (24, 4)
_SECONDS_PER_TRY, _SECONDS_PER_VM_OR_HOST = 2e-4, 2e-7


def place(candidate: Candidate, vm: int, budget: Budget) -> Candidate | None:
    """Return a copy in which the VM has a destination and no host is overloaded, or None."""
    nowhere = np.zeros_like(candidate.kept)
    for depth in range(len(_WAYS) + 1):
        if placed := _place(candidate, vm, _WAYS[:depth], nowhere, budget):
            return placed
    return None


def _place(
    candidate: Candidate, vm: int, ways: tuple[int, ...], barred: model.Bools, budget: Budget
) -> Candidate | None:
    drain = candidate.drain
    may = candidate.may_take(vm) & ~barred
    left = candidate.room - drain.problem.demand[vm][:, None]
    if len(hosts := np.flatnonzero(may & (left >= 0).all(axis=0))):
        if drain.loads:
            best_host = drain.loads.at(candidate.host_of).best(vm, hosts, drain.problem.in_use)
            return _sent(candidate, vm, best_host)
        tightest = np.lexsort((drain.unit @ left[:, hosts], ~drain.problem.in_use[hosts]))[0]
        return _sent(candidate, vm, hosts[tightest])
    if not ways or budget.expired:
        return None
    budget.spend(_SECONDS_PER_VM_OR_HOST * (len(drain.source) + len(may)))
    best = None
    for host, victims in _ways(candidate, np.maximum(-left, 0), may, ways):
        move_cost = drain.move_costs[victims] @ (candidate.destination[victims] == STAYS)
        if best is not None and candidate.cost.moves + move_cost >= best.cost.moves:
            continue
        budget.spend(_SECONDS_PER_TRY)
        trial: Candidate | None = candidate
        also_barred = barred | (np.arange(len(barred)) == host)
        for victim in victims:
            trial = trial and _place(trial, victim, ways[1:], also_barred, budget)
        if trial and trial.may_take(vm)[host] and (best is None or trial.cost < best.cost):
            best, destination = trial, host
    return best and _sent(best, vm, destination)


def _sent(candidate: Candidate, vm: int, host: int) -> Candidate:
    candidate = candidate.copy()
    candidate.send_next(vm, host)
    return candidate


def _ways(
    candidate: Candidate, shortage: model.Ints, may: model.Bools, ways: tuple[int, ...]
) -> Iterator[tuple[int, list[int]]]:
    """Yield hosts, each with VMs whose leaving would end its shortage, the likeliest first."""
    drain, host_of = candidate.drain, candidate.host_of
    demand, stays = drain.problem.demand, candidate.destination == STAYS
    # An evicted VM keeps its destination, or the order of the evictions would no longer fit.
    vms = np.flatnonzero(may[host_of] & (stays | ~candidate.kept[drain.source]))
    if len(ways) == 1:
        vms = vms[_has_room_elsewhere(candidate, vms)]
    move_cost, size = drain.move_costs * stays, demand @ drain.unit

    enough = vms[(demand[vms] >= shortage.T[host_of[vms]]).all(axis=1)]
    enough = enough[np.lexsort((size[enough], move_cost[enough]))]
    # Equal VMs fail alike, so each size is tried once before any is tried again.
    enough = enough[np.argsort(rows.rank_within(rows.distinct(demand[enough])[1]), kind="stable")]
    for vm in enough[: ways[0]].tolist():
        yield host_of[vm], [vm]

    freed = model.load(demand[vms], host_of[vms], len(may))
    hosts = np.flatnonzero(may & (freed >= shortage.T).all(axis=1))
    for host in hosts[np.argsort(drain.unit @ shortage[:, hosts], kind="stable")][: ways[0]]:
        here, short, chosen = vms[host_of[vms] == host], shortage[:, host], []
        while short.any():
            relief = np.minimum(demand[here], short) @ drain.unit
            choice = np.lexsort((size[here], -relief / np.maximum(move_cost[here], 1e-3)))[0]
            chosen.append(int(here[choice]))
            here, short = np.delete(here, choice), np.maximum(short - demand[here[choice]], 0)
        for vm in list(chosen):
            if (demand[chosen].sum(axis=0) - demand[vm] >= shortage[:, host]).all():
                chosen.remove(vm)
        yield host, chosen


def _has_room_elsewhere(candidate: Candidate, vms: model.Ints) -> model.Bools:
    problem, host_of = candidate.drain.problem, candidate.host_of
    first, kind_of = rows.distinct(np.column_stack((problem.demand, problem.allowed_row))[vms])
    host_counts = np.zeros(len(first), dtype=np.int64)
    for kind, vm in enumerate(vms[first].tolist()):
        fits = (problem.demand[vm][:, None] <= candidate.room).all(axis=0)
        host_counts[kind] = (fits & candidate.kept & problem.allowed[problem.allowed_row[vm]]).sum()
    fits_here = (problem.demand[vms] <= candidate.room.T[host_of[vms]]).all(axis=1)
    return host_counts[kind_of] > (
        fits_here & problem.allowed[problem.allowed_row[vms], host_of[vms]]
    )
