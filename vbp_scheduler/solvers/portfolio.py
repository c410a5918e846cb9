"""The pattern LP and local search, taking turns on one incumbent.

Turns are shared out by counted work, not by the clock, so they come in the same order in any run.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from vbp_scheduler.solvers import kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.patterns import diving, fleet
from vbp_scheduler.solvers.search import local_search

_MOST_VM_KINDS = 2500
# Host kinds times VM kinds: one pricing round should take a small part of the time.
_KIND_PAIRS_PER_SECOND = 30_000
_MOST_KIND_PAIRS = 1_000_000
# The LP leads where sizes repeat or a host takes few VMs; otherwise local search does.
_FEW_KINDS = 60
_FEW_VMS_PER_HOST = 6
_LEAD = 4.0
_BRIEF_TURNS = 6
_MOST_VMS_ANEW = 5000  # local search is too slow on more at once
_SECONDS_PER_TURN = 1e-4  # so that no turn is free


@dataclasses.dataclass
class _Search:
    turns: Iterator[None]
    share: float
    work: float = 0.0


class Portfolio:
    """Searches for a problem without affinity groups."""

    def __init__(self, best: Incumbent, budget: Budget, rng: np.random.Generator) -> None:
        self._best, self._budget = best, budget
        problem = best.problem
        self._local_search = local_search.search(best, budget, rng)
        # Without groups the LP is small and still gives a bound; with them its plans are better.
        merges = [kinds.merge(problem), *([kinds.merge(problem, True)] if problem.groups else [])]
        self._dives = [diving.search(best, m, budget, rng) for m in merges if self._affords(m)]
        self._sizes_repeat = merges[0].shape[1] <= _FEW_KINDS
        lp_leads = self._sizes_repeat or problem.vm_count <= _FEW_VMS_PER_HOST * best.hosts_used
        share = _LEAD if lp_leads else 1 / _LEAD
        if problem.has_costs and not self._sizes_repeat:
            share = min(share, 1.0)  # the first plan is far off, and local search gains at once
        self._searches = [_Search(dive, share) for dive in self._dives]
        self._searches.append(_Search(self._local_search, 1.0))
        if problem.has_costs and merges[0].shape[0] <= fleet.MOST_HOST_KINDS:
            self._add_fleet_searches(merges[0], rng)

    def _add_fleet_searches(self, merged: kinds.Merged, rng: np.random.Generator) -> None:
        best, budget = self._best, self._budget

        def fill(part: Incumbent) -> Iterator[None]:
            return Portfolio(part, budget, rng)._take_turns()

        if self._dives:
            share = _LEAD if self._sizes_repeat else 1 / _LEAD
            self._searches.append(_Search(fleet.search(best, merged, budget, fill), share))
        if not self._sizes_repeat and best.problem.vm_count <= _MOST_VMS_ANEW:
            self._searches.append(_Search(fleet.search_with_margin(best, merged, budget, rng), 1.0))

    def run_briefly(self) -> None:
        """Do a small, fixed amount of work."""
        if not self._sizes_repeat:
            self._advance(self._local_search, _BRIEF_TURNS)
        if self._budget.quick:
            for dive in self._dives:
                self._advance(dive, None)
            self._advance(self._local_search, _BRIEF_TURNS)

    def run(self, turns: int | None = None) -> None:
        """Give each turn to the search that is furthest behind its share of the work."""
        self._advance(self._take_turns(), turns)

    def _take_turns(self) -> Iterator[None]:
        while self._searches:
            search = min(self._searches, key=lambda search: search.work / search.share)
            before = self._budget.work
            try:
                next(search.turns)
            except StopIteration:
                self._searches.remove(search)
            search.work += self._budget.work - before + _SECONDS_PER_TURN
            yield

    def _advance(self, turns: Iterator[None], most: int | None) -> None:
        if not self._is_over():
            for _ in itertools.islice(turns, most):
                if self._is_over():
                    return

    def _is_over(self) -> bool:
        return self._best.proved or self._budget.expired

    def _affords(self, merged: kinds.Merged) -> bool:
        host_kinds, vm_kinds = merged.shape
        seconds = 1.0 if self._budget.quick else max(self._budget.planned, 1.0)
        most_pairs = min(_KIND_PAIRS_PER_SECOND * seconds, _MOST_KIND_PAIRS)
        return vm_kinds <= _MOST_VM_KINDS and 0 < host_kinds * vm_kinds <= most_pairs
