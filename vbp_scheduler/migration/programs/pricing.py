"""Find the best pattern for each kind of host, at the prices that the LP gives the size classes.

Without evictions that is a knapsack: the most valuable way to fill the free space. With them, each
host tries a few sets of its own VMs to keep, close to its best set so far, and fills the rest of
its room. So over the LP's rounds it climbs towards its best pattern.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs.size_classes import SizeClasses
from vbp_scheduler.solvers import packing, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import knapsack

# The most and the fewest sets that a host tries in a round, and a limit on all hosts' sets times
# the size classes. More sets mean fewer but slower rounds.
_MOST_TRIES, _LEAST_TRIES, _CELLS_PER_ROUND = 16, 3, 250_000
# For a budget's count of work. A cell is a size class in one set, or in one free space.
_SECONDS_PER_CELL, _SECONDS_PER_GREEDY_CELL = 3e-7, 6e-7
_SECONDS_PER_KNAPSACK, _SECONDS_PER_KNAPSACK_CELL = 2e-3, 5e-6
_SPACES_AT_ONCE = 300  # with 48 size classes, that can take a second


class Pricing:
    """``hosts`` has one host of each kind. The arrays here have a row for each, by size class."""

    def __init__(
        self, drain: DrainProblem, classes: SizeClasses, hosts: model.Ints, rng: np.random.Generator
    ) -> None:
        problem, sizes = drain.problem, classes.sizes
        own, free = classes.held[hosts] * drain.may_evict, problem.free[hosts]
        allowed = problem.allowed[:, hosts][problem.allowed_row[classes.sample_vm]]
        limits = allowed.T * classes.counts
        self._sizes, self._own, self._free, self._limits, self._rng = sizes, own, free, limits, rng
        self._keeps = own.copy()
        self._mask_of = rows.distinct(limits)[1]
        steps = np.gcd.reduce(sizes, axis=0)
        spaces = (free + own @ sizes).max(axis=0)[steps > 0] // steps[steps > 0] + 1.0
        self._has_few_spaces = (
            spaces.prod() * (self._mask_of.max() + 1) <= drain.limits.knapsack_spaces
        )

    def patterns(
        self, prices: model.Floats, eviction_costs: model.Floats, budget: Budget
    ) -> model.Ints:
        """Return how many VMs of each class each kind of host should gain, or lose if negative."""
        knapsack_seconds = _SECONDS_PER_KNAPSACK + _SECONDS_PER_KNAPSACK_CELL * self._own.size
        if not self._own.any():
            budget.spend(knapsack_seconds)
            return self._filled_exactly(np.arange(len(self._own)), self._own, prices, budget)

        def best_of(kinds: model.Ints, patterns: model.Ints) -> model.Ints:
            value = patterns @ prices + np.minimum(patterns, self._own[kinds]) @ eviction_costs
            best = np.flatnonzero(rows.rank_within(kinds, -value) == 0)
            return patterns[best[np.argsort(kinds[best])]]

        kinds, keeps = self._sets_to_keep()
        if self._has_few_spaces:
            budget.spend(_SECONDS_PER_CELL * keeps.size)
            best = best_of(kinds, self._filled_exactly(kinds, keeps, prices, budget))
        else:  # a greedy filling picks each host's set, and the knapsack fills that one only
            budget.spend(_SECONDS_PER_GREEDY_CELL * keeps.size)
            budget.spend(knapsack_seconds)
            rough = best_of(kinds, self._filled_greedily(kinds, keeps, prices))
            kinds = np.arange(len(rough))
            exact = self._filled_exactly(kinds, np.minimum(rough, self._own), prices, budget)
            best = best_of(np.tile(kinds, 2), np.vstack((rough, exact)))
        self._keeps = np.minimum(best, self._own)
        return best - self._own

    def _sets_to_keep(self) -> tuple[model.Ints, model.Ints]:
        """List sets for each kind of host: all its VMs, its best so far, and variations of it."""
        busy = np.flatnonzero(self._own.any(axis=1))
        tries = _CELLS_PER_ROUND // max(self._own[busy].size, 1)
        kinds = np.repeat(busy, np.clip(tries, _LEAST_TRIES, _MOST_TRIES))
        keeps, own, rng = self._keeps[kinds], self._own[kinds], self._rng
        running, row = np.cumsum(own > 0, axis=1), np.arange(len(kinds))
        for chance in (1, 1 / 2, 1 / 4):
            size = (running > rng.integers(running[:, -1])[:, None]).argmax(axis=1)
            kept, most = keeps[row, size], own[row, size]
            step = np.where(kept == most, -1, np.where(kept == 0, 1, rng.choice([-1, 1], len(row))))
            step *= rng.geometric(0.7, len(row)) * (rng.random(len(row)) < chance)
            keeps[row, size] = np.clip(kept + step, 0, most)
        every = np.arange(len(self._own))
        return np.concatenate((every, every, kinds)), np.vstack((self._own, self._keeps, keeps))

    def _room(self, kinds: model.Ints, keeps: model.Ints) -> model.Ints:
        return self._free[kinds] + (self._own[kinds] - keeps) @ self._sizes

    def _filled_exactly(
        self, kinds: model.Ints, keeps: model.Ints, prices: model.Floats, budget: Budget
    ) -> model.Ints:
        """Fill the room beside each set. When time is up, the remaining rooms stay unfilled."""
        room = self._room(kinds, keeps)
        first, space_of = rows.distinct(np.column_stack((room, self._mask_of[kinds])))
        fillings = np.zeros((len(first), len(self._sizes)), dtype=np.int64)
        at_once = max(len(first), 1) if self._has_few_spaces else _SPACES_AT_ONCE
        for start in range(0, len(first), at_once):
            if start and not budget.remaining:
                break
            some = first[start : start + at_once]
            filled = knapsack.best_fillings(
                self._sizes, prices, room[some], self._limits[kinds[some]]
            )
            best = rows.rank_within(filled.space, -filled.counts @ prices) == 0
            fillings[start + filled.space[best]] = filled.counts[best]
        return keeps + fillings[space_of]

    def _filled_greedily(
        self, kinds: model.Ints, keeps: model.Ints, prices: model.Floats
    ) -> model.Ints:
        """Repeatedly take the class that pays most for its room, and add half as many as fit."""
        patterns, room, sizes = keeps.copy(), self._room(kinds, keeps), self._sizes
        limits, active = self._limits[kinds] * (prices > 0), np.arange(len(kinds))
        while len(active):
            fits = limits[active] > 0
            for left, size in zip(room[active].T, sizes.T):
                fits &= size <= left[:, None]
            active, fits = active[fits.any(axis=1)], fits[fits.any(axis=1)]
            share = (1 / np.maximum(room[active], 1)) @ sizes.T
            chosen = (fits * prices / np.maximum(share, 1e-9)).argmax(axis=1)
            most = packing.copies_that_fit(room[active], sizes[chosen])
            copies = np.clip(most // 2, 1, limits[active, chosen])
            patterns[active, chosen] += copies
            limits[active, chosen] -= copies
            room[active] -= copies[:, None] * sizes[chosen]
        return patterns
