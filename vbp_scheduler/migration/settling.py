"""Call off moves of a draft with evictions, until it can be carried out."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import repair, sequence
from vbp_scheduler.migration.draft import STAYS, Draft
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 300


def settle(draft: Draft, rng: np.random.Generator, budget: Budget) -> None:
    """Call off moves until the others fit, in the end and in some order, and are few enough."""
    drain = draft.drain
    while True:
        if not repair.repair(draft, rng, _PATIENCE, budget):
            _relieve(draft)
            continue
        _send_home(draft)
        draft.close_unused()
        if draft.move_count > drain.max_moves:
            _save_moves(draft)
            continue
        moves, stuck = sequence.order(drain.inventory, draft.moves(), drain.break_soft_groups)
        for vm, _, destination in (*moves, *stuck):
            draft.send(drain.number_of[vm], destination)
        if not stuck:
            draft.evictions = tuple(move.vm for move in moves if draft.kept[move.source])
            return
        for vm, source, _ in _one_of_each_cycle(stuck):
            if not draft.kept[source]:
                draft.keep(source)
            draft.send(drain.number_of[vm], STAYS)


def call_off(draft: Draft, hosts: model.Ints, budget: Budget) -> None:
    """Keep some emptied hosts after all, and call off the moves that then gain nothing."""
    problem = draft.drain.problem
    for host in hosts.tolist():
        draft.keep(host)
    settle(draft, np.random.default_rng(0), budget)
    if draft.cost[0] >= problem.costs @ problem.in_use:
        _call_off_all(draft)


def _call_off_all(draft: Draft) -> None:
    for host in np.unique(draft.drain.source).tolist():
        draft.keep(host)
    draft.close_unused()


def _relieve(draft: Draft) -> None:
    """Keep a host more, or call off the evictions that end on overloaded hosts."""
    drain, overloaded = draft.drain, draft.overloaded
    incoming = np.flatnonzero(np.isin(draft.destination, overloaded))
    sources = np.unique(drain.source[incoming])
    sources = sources[~draft.kept[sources]]
    if len(sources):
        largest = np.argsort(
            -(drain.load + drain.problem.free)[sources] @ drain.unit, kind="stable"
        )
        for host in sources[largest][: 1 + len(overloaded) // 50].tolist():
            draft.keep(host)
    else:
        for vm in incoming[np.unique(draft.destination[incoming], return_index=True)[1]].tolist():
            draft.send(vm, STAYS)


def _send_home(draft: Draft) -> None:
    """Call off the evictions whose room is not needed after all."""
    drain = draft.drain
    is_changed = True
    while is_changed:
        is_changed, evicted = False, draft.evicted
        for vm in evicted[np.argsort(-drain.effort[evicted], kind="stable")].tolist():
            if (drain.problem.demand[vm] <= draft.room[:, drain.source[vm]]).all():
                draft.send(vm, STAYS)
                is_changed = True


def _save_moves(draft: Draft) -> None:
    """Keep the emptied host with the most VMs, or with none left, call off every move."""
    drain = draft.drain
    emptied = np.flatnonzero(~draft.kept & drain.problem.in_use)
    if len(emptied):
        draft.keep(emptied[drain.vm_counts[emptied].argmax()])
    else:
        _call_off_all(draft)


def _one_of_each_cycle(stuck: list[sequence.Move]) -> list[sequence.Move]:
    """Each of these moves waits for another to leave its destination. Follow that in circles."""
    leaving = {move.source: move for move in stuck}
    chosen = []
    reached_from: dict[int, int] = {}
    for start in leaving:
        host = start
        while host in leaving and host not in reached_from:
            reached_from[host] = start
            host = leaving[host].destination
        if reached_from.get(host) == start:
            chosen.append(leaving[host])
    return chosen or stuck
