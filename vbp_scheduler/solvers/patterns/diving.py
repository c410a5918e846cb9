"""Turn the pattern LP into plans by diving.

A dive fixes the patterns that the LP uses most, solves the LP again for the remaining VMs, and
repeats. Its *target* is the LP's optimum, rounded up. New patterns are priced only when a step has
pushed the LP above the target, and a step that stays above it is undone and replaced. Later dives
keep the first steps of the last one and choose differently from there.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.incumbent import Incumbent
from vbp_scheduler.solvers.patterns import dive_node, pattern_lp, rounding
from vbp_scheduler.solvers.search import cheaper_hosts

_EPSILON = 1e-6
_NEARLY_WHOLE = 0.7  # patterns used this much are fixed together
_TRIES_PER_STEP = 3
_DIVES_PER_ROOT = 4
_NOISE = 0.3  # from the second dive on, each pattern's usage is lowered by up to this at random
_SECONDS_PER_ROUNDING, _SECONDS_PER_VM = 2e-3, 2e-6
_MOST_SECONDS_LATE = 0.1


def search(
    best: Incumbent, merged: kinds.Merged, budget: Budget, rng: np.random.Generator
) -> Iterator[None]:
    """Improve the incumbent and its bounds, pausing after each solve of the LP."""
    return _Diver(best, merged, budget, rng).search()


class _Diver:
    def __init__(
        self, best: Incumbent, merged: kinds.Merged, budget: Budget, rng: np.random.Generator
    ) -> None:
        self._best, self._merged, self._budget, self._rng = best, merged, budget, rng
        self._node = dive_node.DiveNode(best, merged, budget)
        self._noise = 0.0

    def search(self) -> Iterator[None]:
        node = self._node
        while (root := (yield from node.optimise(target=None))) is not None:
            target, steps_on_target = node.least_cost(root), 0
            self._round_off(root)
            yield
            for _ in range(1 if self._budget.quick else _DIVES_PER_ROOT):
                if node.cost_of_best() > target:
                    node.go_back_to(int(self._rng.integers(steps_on_target + 1)))
                    steps_on_target = yield from self._dive(target)
                    self._noise = _NOISE
            # Once the incumbent meets the target, only a more thorough knapsack can help.
            is_exhausted = (
                node.thoroughness == dive_node.MAX_THOROUGHNESS and node.cost_of_best() <= target
            )
            if is_exhausted or self._budget.quick or self._budget.expired:
                return
            node.thoroughness = min(2 * node.thoroughness, dive_node.MAX_THOROUGHNESS)
            node.go_back_to(0)

    def _dive(self, target: int) -> Generator[None, None, int]:
        """Dive to a plan, raising the target if need be. Count the steps before it rose."""
        node, first_target = self._node, target
        solution = yield from node.optimise(target)
        steps_on_target = len(node.steps)
        while solution is not None and not self._budget.expired:
            depth = len(node.steps)
            solution = yield from self._step_down(solution, target)
            if solution is None or len(node.steps) == depth:
                break
            target = max(target, node.least_cost(solution))
            if target == first_target:
                steps_on_target = len(node.steps)
            elif target > node.cost_of_best():
                return steps_on_target
        self._round_off(solution)
        yield
        return steps_on_target

    def _step_down(
        self, solution: pattern_lp.Solution, target: int
    ) -> Generator[None, None, pattern_lp.Solution | None]:
        """Fix one more step, trying a few to meet the target. Return the LP's new solution."""
        node, depth, usage = self._node, len(self._node.steps), solution.usage.copy()
        steps = [self._most_used(usage, _NEARLY_WHOLE, self._noise)]
        steps += [self._most_used(usage, None, self._noise) for _ in range(_TRIES_PER_STEP - 1)]
        after: pattern_lp.Solution | None = solution
        for step in filter(None, steps):
            node.go_back_to(depth)
            node.fix(step)
            after = yield from node.optimise(target)
            if after is None or node.least_cost(after) <= target:
                break
        return after

    def _most_used(
        self, usage: model.Floats, min_usage: float | None, noise: float
    ) -> list[rounding.Choice]:
        """Choose the patterns for one step.

        Without ``min_usage``, that is the most used pattern, once. With it, every pattern that is
        used at least that much is chosen too, as many whole times as it is used. The first
        pattern's ``usage`` is set to 0, so that the next call chooses another.
        """
        lp = self._node.lp
        vms_left, hosts_left = lp.vms_left.copy(), lp.hosts_left.copy()
        used = np.flatnonzero(usage > _EPSILON)
        scores = usage[used] - noise * self._rng.random(len(used))
        step: list[rounding.Choice] = []
        for pattern, score in zip(used[np.argsort(-scores, kind="stable")], -np.sort(-scores)):
            if step and (min_usage is None or score < min_usage):
                break
            host_kind, vm_kinds, counts = lp.pattern(pattern)
            if not len(counts):
                continue
            wanted = 1 if min_usage is None else max(int(score + _EPSILON), 1)
            times = min(wanted, hosts_left[host_kind], (vms_left[vm_kinds] // counts).min())
            if times:
                vms_left[vm_kinds] -= times * counts
                hosts_left[host_kind] -= times
                if not step:
                    usage[pattern] = 0
                step.append(rounding.Choice(host_kind, vm_kinds, counts, times))
        return step

    def _round_off(self, solution: pattern_lp.Solution | None) -> None:
        """Offer a plan: the fixed patterns, the half-used ones, and First Fit for the rest."""
        seconds = _SECONDS_PER_ROUNDING + _SECONDS_PER_VM * self._best.problem.vm_count
        if self._budget.expired and seconds > _MOST_SECONDS_LATE:
            return
        last = [] if solution is None else self._most_used(solution.usage.copy(), 0.5, noise=0)
        state = rounding.assign_vms(self._merged, self._node.choices + last)
        host_of = first_fit.complete(state, self._budget)
        self._budget.spend(seconds)
        self._best.offer(cheaper_hosts.exchange(state.problem, host_of, self._budget))
