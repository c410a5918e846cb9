"""Call off moves of a candidate until it can be carried out."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.search import repair
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 300


def make_feasible(
    candidate: Candidate,
    rng: np.random.Generator,
    budget: Budget,
    gain: model.Floats | None = None,
    last_moment: Budget | None = None,
) -> None:
    """Call off moves until the others fit, in the end and in some order, and are few enough.

    Where the repair fails, the hosts with the least ``gain`` are kept: by default, the largest.
    ``budget`` limits only the repairs. Once ``last_moment`` has expired, every move is called off.
    """
    drain = candidate.drain
    while True:
        if last_moment and last_moment.expired:
            _call_off_all(candidate)
            return
        if not repair.repair(candidate, rng, _PATIENCE, budget):
            _relieve(candidate, gain)
            continue
        _send_home(candidate)
        candidate.close_unused()
        if candidate.move_count > drain.max_moves:
            _save_moves(candidate)
            continue
        if not drain.may_evict:
            return
        moves, stuck = sequence.order(drain.start(), candidate.moves())
        for vm, _, destination in (*moves, *stuck):
            candidate.send(drain.number_of[vm], destination)
        if not stuck:
            candidate.evictions = tuple(move.vm for move in moves if candidate.kept[move.source])
            return
        for vm, source, _ in _one_of_each_cycle(stuck):
            if not candidate.kept[source]:
                candidate.keep(source)
            candidate.send(drain.number_of[vm], STAYS)


def call_off(candidate: Candidate, hosts: model.Ints, budget: Budget) -> None:
    """Keep some emptied hosts after all, and call off the moves that then gain nothing."""
    problem = candidate.drain.problem
    for host in hosts.tolist():
        candidate.keep(host)
    make_feasible(candidate, np.random.default_rng(0), budget)
    if candidate.cost.hosts >= problem.costs @ problem.in_use:
        _call_off_all(candidate)


def _call_off_all(candidate: Candidate) -> None:
    for host in np.unique(candidate.drain.source).tolist():
        candidate.keep(host)
    candidate.close_unused()


def _relieve(candidate: Candidate, gain: model.Floats | None) -> None:
    """Empty fewer hosts, or call off the evictions that end on overloaded hosts."""
    drain, overloaded = candidate.drain, candidate.overloaded
    incoming = np.flatnonzero(np.isin(candidate.destination, overloaded))
    sources = np.unique(drain.source[incoming])
    sources = sources[~candidate.kept[sources]]
    if len(sources):
        if gain is None:
            gain = -(drain.load + drain.problem.free) @ drain.unit
        count = 1 + len(overloaded) // (50 if drain.may_evict else 20)
        for host in sources[np.argsort(gain[sources], kind="stable")][:count].tolist():
            candidate.keep(host)
    else:
        for vm in incoming[
            np.unique(candidate.destination[incoming], return_index=True)[1]
        ].tolist():
            candidate.send(vm, STAYS)


def _send_home(candidate: Candidate) -> None:
    """Call off the evictions whose room is not needed after all."""
    drain = candidate.drain
    is_changed = True
    while is_changed:
        is_changed, evicted = False, candidate.evicted
        for vm in evicted[np.argsort(-drain.move_costs[evicted], kind="stable")].tolist():
            has_room = (drain.problem.demand[vm] <= candidate.room[:, drain.source[vm]]).all()
            if has_room and candidate.keeps_load(vm, drain.source[vm]):
                candidate.send(vm, STAYS)
                is_changed = True


def _save_moves(candidate: Candidate) -> None:
    """Keep the emptied host with the most VMs, or with none left, call off every move."""
    drain = candidate.drain
    emptied = np.flatnonzero(~candidate.kept & drain.problem.in_use)
    if len(emptied):
        candidate.keep(emptied[drain.vm_counts[emptied].argmax()])
    else:
        _call_off_all(candidate)


def _one_of_each_cycle(stuck: list[sequence.Move]) -> list[sequence.Move]:
    """Return one move from each cycle of moves that wait for each other's room."""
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
