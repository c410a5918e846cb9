"""The state of a dive: a problem's pattern LP, with some patterns fixed."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Generator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.patterns import pattern_lp, rounding

MAX_THOROUGHNESS = 32
# With more kinds than this, and few VMs of each, the LP is estimated and not solved exactly.
_MAX_KINDS_FOR_SIMPLEX = 60
_MAX_VMS_PER_KIND = 5
_EXACT_ERROR, _ROUGH_ERROR = 1e-6, 0.02
_SLOW_PROGRESS = 6  # give up a target that is more than this many times the recent gain away
_QUICK_ROUNDS = 40
_QUICK_KIND_PAIRS = 150_000  # host kinds times VM kinds, summed over the rounds of a quick solve
# With unequal costs, an average host costs about this many ticks: fewer if the LP is estimated.
_TICKS_PER_HOST, _ROUGH_TICKS = 20, 2
_SECONDS_PER_ESTIMATE, _SECONDS_PER_ENTRY = 2e-3, 1e-7
_TIGHT = 0.1  # a problem is tight if its lower bound leaves less than this share of a host free


class DiveNode:
    """``steps`` lists the patterns that are fixed. Costs include the hosts that they open.

    Costs are counted in whole *ticks*, so that the LP's optimum can be rounded up. One tick is one
    host, unless hosts differ in cost.
    """

    def __init__(self, best: Incumbent, merged: kinds.Merged, budget: Budget) -> None:
        self._best, self._merged, self._budget = best, merged, budget
        problem = best.problem
        host_kinds, vm_kinds = merged.shape
        has_many_sizes = vm_kinds > _MAX_KINDS_FOR_SIMPLEX
        average = max(best.cost / max(best.hosts_used, 1), 1)
        self._tick = max(int(average / (_ROUGH_TICKS if has_many_sizes else _TICKS_PER_HOST)), 1)
        self._ticks_per_host = average / self._tick
        self._costs = np.zeros(merged.shape[0])  # in the LP, an average host costs 1
        self._costs[merged.host_kind] = problem.costs * ~problem.in_use / average
        self.lp = pattern_lp.PatternLP(merged.kinds(), self._costs)
        self.steps: list[list[rounding.Choice]] = []
        self.thoroughness = 1
        self._is_rough = (
            has_many_sizes
            and best.problem.vm_count <= _MAX_VMS_PER_KIND * vm_kinds
            and not best.unplaced
        )
        self._error = _ROUGH_ERROR if self._is_rough else _EXACT_ERROR
        self._estimates: list[pattern_lp.Solution] = []  # the latest at each depth
        # The last incumbent whose patterns were added to the LP.
        self._last_incumbent: model.Ints | None = None
        self._seconds_per_thoroughness = 0.0
        quick_rounds = min(_QUICK_ROUNDS, _QUICK_KIND_PAIRS // (host_kinds * vm_kinds))
        self._rounds_left = quick_rounds if budget.quick else math.inf

    @property
    def choices(self) -> list[rounding.Choice]:
        return [choice for step in self.steps for choice in step]

    def cost_of_best(self) -> float:
        """Return the incumbent's cost in ticks, as the LP would count it."""
        problem = self._best.problem
        opened = (self._best.cost - problem.costs @ problem.in_use) / self._tick
        return float(opened + self._best.unplaced * self.lp.penalty.max() * self._ticks_per_host)

    def least_cost(self, solution: pattern_lp.Solution) -> int:
        """Return a solution's cost, with the fixed steps, rounded up to whole ticks."""
        return math.ceil(self._ticks(solution.objective - self._error))

    def fix(self, step: list[rounding.Choice]) -> None:
        self.steps.append(step)
        self._update_counts()

    def go_back_to(self, depth: int) -> None:
        del self.steps[depth:], self._estimates[depth + 1 :]
        self._update_counts()

    def optimise(self, target: int | None) -> Generator[None, None, pattern_lp.Solution | None]:
        """Add patterns until the LP meets the target or seems unable to, and return its solution.

        Without a target, go on while the rounded-up cost can still fall. This pauses after each
        round. The result is None if time ran out before the first solution.
        """
        if not self.steps:
            self._take_patterns_of_best()
        latest, history = None, []
        while (solution := self._solve()) is not None:
            latest = solution
            goal = self.least_cost(solution) - 1 if target is None else target
            if self.least_cost(solution) <= goal or not self._may_price():
                break
            history.append((len(solution.usage), self._ticks(solution.objective)))
            if self._is_stalling(history, goal):
                break
            priced = self._price(solution, self.thoroughness)
            yield
            if self._ticks(priced.bound) > goal + _EXACT_ERROR or not priced.new_patterns:
                break
        yield
        return latest

    def _solve(self) -> pattern_lp.Solution | None:
        if not self._is_rough:
            return self.lp.solve(self._budget)
        if not self._estimates:
            self._estimates.append(self._start_by_volume())
        passes = 1 + self.thoroughness // 2
        solution = self.lp.estimate(self._estimates[-1], passes)
        self._budget.spend(
            passes * (_SECONDS_PER_ESTIMATE + _SECONDS_PER_ENTRY * self.lp.patterns.nnz)
        )
        self._estimates[len(self.steps) :] = [solution]
        return solution

    def _start_by_volume(self) -> pattern_lp.Solution:
        """Add the patterns that fill hosts best, and return prices proportional to size."""
        guess = self.lp.by_volume(0.97 * self.cost_of_best() / self._ticks_per_host)
        kinds = self.lp.kinds
        largest = kinds.free.max(axis=0, initial=1)
        spare = largest * self._best.lower_bound - kinds.vm_counts @ kinds.sizes
        # A plan that meets a bound with no room to spare has only full hosts: look hard for them.
        is_tight = (spare / largest).sum() < _TIGHT and not self._budget.quick
        thoroughness = 3 * MAX_THOROUGHNESS // 2 if is_tight and self._budget.planned > 1 else 1
        self._price(dataclasses.replace(guess, thresholds=0 * guess.thresholds), thoroughness)
        return guess

    def _may_price(self) -> bool:
        # A knapsack cannot be interrupted, so none starts that would end after the deadline.
        in_time = self._budget.remaining > self._seconds_per_thoroughness * self.thoroughness
        return self._rounds_left > 0 and in_time

    def _price(self, solution: pattern_lp.Solution, thoroughness: int) -> pattern_lp.Round:
        started = time.monotonic()
        priced = self.lp.price(solution, thoroughness)
        self._seconds_per_thoroughness = (time.monotonic() - started) / thoroughness
        self._budget.spend(priced.seconds)
        self._rounds_left -= 1
        if not self.steps:
            self._best.add_bound(priced.proof(self._merged))
        return priced

    def _is_stalling(self, history: list[tuple[int, float]], goal: int) -> bool:
        """Return whether the cost falls too slowly to reach the goal.

        ``history`` has the number of patterns and the cost after each round so far.
        """
        patterns, cost = history[-1]
        earlier = history[: -2 - self.thoroughness // 4]
        if not self._is_rough:
            # The simplex can take in many patterns at one corner before the cost moves.
            wait = max(len(self.lp.vms_left), 30) * self.thoroughness
            earlier = [entry for entry in earlier if entry[0] <= patterns - wait]
        return bool(earlier) and (earlier[-1][1] - cost) * _SLOW_PROGRESS < cost - goal

    def _take_patterns_of_best(self) -> None:
        if self._last_incumbent is not self._best.host_of:
            self._last_incumbent = self._best.host_of
            self.lp.add_patterns(*rounding.patterns_of(self._merged, self._last_incumbent))

    def _ticks(self, objective: float) -> float:
        """Convert an objective of the present LP to ticks, and add the cost of the fixed steps."""
        fixed = self._costs @ (self.lp.kinds.host_counts - self.lp.hosts_left)
        return float(objective + fixed) * self._ticks_per_host

    def _update_counts(self) -> None:
        vms, hosts = self.lp.kinds.vm_counts.copy(), self.lp.kinds.host_counts.copy()
        for choice in self.choices:
            vms[choice.vm_kinds] -= choice.times * choice.counts
            hosts[choice.host_kind] -= choice.times
        self.lp.set_counts(vms, hosts)
