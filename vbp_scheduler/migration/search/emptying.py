"""Improve a candidate one change at a time: empty one more host, or one with fewer VMs instead."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.search import repair
from vbp_scheduler.migration.search.goal import Goal
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 100
_FAILURES_IN_A_ROW = 200
_TYPICAL_RANK = 6
_EXCHANGE_SHARE = 0.7
_SECONDS_PER_CHANGE = 5e-4


def improve(
    candidate: Candidate,
    gain: model.Floats,
    goal: Goal,
    rng: np.random.Generator,
    budget: Budget,
) -> Candidate:
    """Try changes, mostly on hosts near the border between kept and emptied, until few succeed.

    ``gain`` estimates for each host what emptying it is worth.
    """
    failures = 0
    while failures < _FAILURES_IN_A_ROW and not goal.is_met(candidate) and not budget.expired:
        trial = _changed(candidate, gain, goal, rng)
        failures += 1
        budget.spend(_SECONDS_PER_CHANGE)
        if trial is None or goal.rank(trial) > goal.rank(candidate):
            continue
        if repair.repair(trial, rng, _PATIENCE, budget):
            if goal.rank(trial) < goal.rank(candidate):
                failures = 0
            candidate = trial
    return candidate


def may_suffice(candidate: Candidate, host: int) -> bool:
    """Say whether the limit on moves and the other hosts' total room allow emptying a host."""
    drain = candidate.drain
    needed = drain.load[host] + drain.problem.free[host]
    has_room = (candidate.room @ candidate.kept >= needed).all()
    return bool(has_room) and candidate.move_count + drain.vm_counts[host] <= drain.max_moves


def _changed(
    candidate: Candidate, gain: model.Floats, goal: Goal, rng: np.random.Generator
) -> Candidate | None:
    drain, trial = candidate.drain, candidate.copy()
    candidates = candidate.kept & drain.can_empty
    emptied = ~candidate.kept & drain.problem.in_use
    if rng.random() < _EXCHANGE_SHARE and emptied.any():
        returned = _draw(emptied, -gain, rng)
        trial.keep(returned)
        if goal.rank(trial) < goal.rank(candidate):
            return trial
        is_dearer = drain.problem.costs > drain.problem.costs[returned]
        candidates &= is_dearer | (drain.emptying_costs <= drain.emptying_costs[returned])
    candidates &= drain.vm_counts <= drain.max_moves - trial.move_count
    if not candidates.any():
        return None
    host = _draw(candidates, gain, rng)
    return trial if may_suffice(trial, host) and trial.empty(host) else None


def _draw(candidates: model.Bools, gain: model.Floats, rng: np.random.Generator) -> int:
    hosts = np.flatnonzero(candidates)
    rank = (rng.geometric(1 / _TYPICAL_RANK) - 1) % len(hosts)
    return int(hosts[np.argsort(-gain[hosts], kind="stable")[rank]])
