"""Empty one host at a time. The caller gives the order of the hosts, and may veto each change."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.search import repair
from vbp_scheduler.solvers.budget import Budget

_SECONDS_PER_VM_AND_HOST = 3e-8


class Change(NamedTuple):
    """One thing to try: empty a host, keep an emptied one after all, or both."""

    empty: int | None
    keep: int | None = None
    patience: int = 0  # for ``repair``, if the change overloads a host. With 0 there is none.


class EmptyingLoop:
    """Tries changes on ``candidate``, and takes each one that fits and is not vetoed.

    An order may be a generator that reads ``candidate`` and ``failed_repairs`` as they change.
    """

    def __init__(self, candidate: Candidate, rng: np.random.Generator, budget: Budget) -> None:
        self.candidate, self.failed_repairs = candidate, 0
        self.rng, self.budget = rng, budget

    def run(
        self, order: Iterable[Change], veto: Callable[[Candidate], bool] | None = None
    ) -> Candidate:
        """Return the candidate after all changes, or when the budget ends.

        ``veto`` sees each changed candidate before its repair, and says whether to drop it.
        """
        for change in order:
            if self.budget.expired:
                break
            trial = self._changed(change)
            if trial is None or (veto and veto(trial)):
                continue
            if self._fits(trial, change.patience):
                self.candidate = trial
            else:
                self.failed_repairs += 1
        return self.candidate

    def _changed(self, change: Change) -> Candidate | None:
        trial, host = self.candidate, change.empty
        if change.keep is not None:
            trial = trial.copy()
            trial.keep(change.keep)
        if host is None:
            return trial
        if not may_suffice(trial, host):
            return None
        self.budget.spend(trial.drain.vm_counts[host] * len(trial.kept) * _SECONDS_PER_VM_AND_HOST)
        trial = trial.copy()
        return trial if trial.empty(host) else None

    def _fits(self, trial: Candidate, patience: int) -> bool:
        if patience:
            return repair.repair(trial, self.rng, patience, self.budget)
        return not len(trial.overloaded)


def may_suffice(candidate: Candidate, host: int) -> bool:
    """Say whether the limit on moves and the other hosts' total room allow emptying a host."""
    drain = candidate.drain
    needed = drain.load[host] + drain.problem.free[host]
    has_room = (candidate.room @ candidate.kept >= needed).all()
    return bool(has_room) and candidate.move_count + drain.vm_counts[host] <= drain.max_moves
