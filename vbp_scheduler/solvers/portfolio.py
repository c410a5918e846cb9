"""Interleave the pattern LP and local search on one incumbent.

Each search runs in short *slices*. Slices are shared out by counted work and not by the clock, so
they come in the same order in every run.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from vbp_scheduler.solvers import kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.patterns import diving, host_selection
from vbp_scheduler.solvers.search import local_search

_MAX_VM_KINDS = 2500
# Limits on host kinds times VM kinds, so that one pricing round takes a small part of the time.
_KIND_PAIRS_PER_SECOND = 30_000
_MAX_KIND_PAIRS = 1_000_000
# The LP gets _LEAD times the work of local search if there are few kinds of VM or few VMs on a
# host. Otherwise it is the other way round.
_FEW_KINDS = 60
_FEW_VMS_PER_HOST = 6
_LEAD = 4.0
_BRIEF_SLICES = 6
_MAX_VMS_TO_REPACK = 5000  # local search is too slow on more at once
_SECONDS_PER_SLICE = 1e-4  # the least that a slice counts as, so that no search can run for ever


@dataclasses.dataclass
class _ScheduledSearch:
    slices: Iterator[None]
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
        self._dives = [
            diving.search(best, m, budget, rng) for m in merges if self._lp_is_affordable(m)
        ]
        self._sizes_repeat = merges[0].shape[1] <= _FEW_KINDS
        lp_leads = self._sizes_repeat or problem.vm_count <= _FEW_VMS_PER_HOST * best.hosts_used
        share = _LEAD if lp_leads else 1 / _LEAD
        if problem.has_costs and not self._sizes_repeat:
            share = min(share, 1.0)  # the first plan is far off, and local search gains at once
        self._searches = [_ScheduledSearch(dive, share) for dive in self._dives]
        self._searches.append(_ScheduledSearch(self._local_search, 1.0))
        if problem.has_costs and merges[0].shape[0] <= host_selection.MAX_HOST_KINDS:
            self._add_host_selection(merges[0], rng)

    def _add_host_selection(self, merged: kinds.Merged, rng: np.random.Generator) -> None:
        best, budget = self._best, self._budget

        def fill(part: Incumbent) -> Iterator[None]:
            return Portfolio(part, budget, rng)._interleave()

        if self._dives:
            share = _LEAD if self._sizes_repeat else 1 / _LEAD
            self._searches.append(
                _ScheduledSearch(host_selection.search(best, merged, budget, fill), share)
            )
        if not self._sizes_repeat and best.problem.vm_count <= _MAX_VMS_TO_REPACK:
            self._searches.append(
                _ScheduledSearch(host_selection.search_with_margin(best, merged, budget, rng), 1.0)
            )

    def run_briefly(self) -> None:
        """Do a small, fixed amount of work."""
        if not self._sizes_repeat:
            self._advance(self._local_search, _BRIEF_SLICES)
        if self._budget.quick:
            for dive in self._dives:
                self._advance(dive, None)
            self._advance(self._local_search, _BRIEF_SLICES)

    def run(self, slices: int | None = None) -> None:
        """Run ``slices`` slices, or by default until the plan is proved or time is up."""
        self._advance(self._interleave(), slices)

    def _interleave(self) -> Iterator[None]:
        """Give each slice to the search that is furthest behind its share of the work."""
        while self._searches:
            search = min(self._searches, key=lambda search: search.work / search.share)
            before = self._budget.work
            try:
                next(search.slices)
            except StopIteration:
                self._searches.remove(search)
            search.work += self._budget.work - before + _SECONDS_PER_SLICE
            yield

    def _advance(self, slices: Iterator[None], most: int | None) -> None:
        if not self._is_over():
            for _ in itertools.islice(slices, most):
                if self._is_over():
                    return

    def _is_over(self) -> bool:
        return self._best.proved or self._budget.expired

    def _lp_is_affordable(self, merged: kinds.Merged) -> bool:
        host_kinds, vm_kinds = merged.shape
        seconds = 1.0 if self._budget.quick else max(self._budget.planned, 1.0)
        most_pairs = min(_KIND_PAIRS_PER_SECOND * seconds, _MAX_KIND_PAIRS)
        return vm_kinds <= _MAX_VM_KINDS and 0 < host_kinds * vm_kinds <= most_pairs
