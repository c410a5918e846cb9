"""Price the patterns of ``rearrange_lp``: which of its VMs should a host keep, and what else take?

Each host tries a few sets of its own VMs, close to its best set so far, and fills the rest of its
room. So over the LP's rounds it climbs towards its best pattern.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.programs import host_lp
from vbp_scheduler.solvers import packing, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import knapsack

# Sets that are tried in a round: for each host, and times size classes in all. More of them take
# fewer rounds and slower ones.
_MOST_TRIES, _LEAST_TRIES, _CELLS_PER_ROUND = 16, 3, 250_000
# With no more distinct free spaces than this, one table of the knapsack fills them all at once.
# Otherwise a greedy filling picks each host's set, and the knapsack fills that one only.
_MOST_SPACES = 50_000
_SECONDS_PER_CELL, _SECONDS_PER_GREEDY_CELL = 3e-7, 6e-7


class Pricing:
    """Each argument but ``sizes`` has a row for each kind of host; counts are by size class."""

    def __init__(
        self,
        sizes: model.Ints,
        own: model.Ints,
        free: model.Ints,
        limits: model.Ints,
        most_spaces: int,
        rng: np.random.Generator,
    ) -> None:
        self._sizes, self._own, self._free, self._limits, self._rng = sizes, own, free, limits, rng
        self._keeps = own.copy()
        self._zone = rows.distinct(limits)[1]
        steps = np.gcd.reduce(sizes, axis=0)
        spaces = (free + own @ sizes).max(axis=0)[steps > 0] // steps[steps > 0] + 1.0
        self._has_few_spaces = spaces.prod() * (self._zone.max() + 1) <= most_spaces

    def patterns(self, prices: model.Floats, evicting: model.Floats, budget: Budget) -> model.Ints:
        """Return a good pattern for each kind of host. ``evicting`` is what a VM's move costs."""

        def best_of(kinds: model.Ints, patterns: model.Ints) -> model.Ints:
            value = patterns @ prices + np.minimum(patterns, self._own[kinds]) @ evicting
            best = np.flatnonzero(rows.rank_within(kinds, -value) == 0)
            return patterns[best[np.argsort(kinds[best])]]

        kinds, keeps = self._sets_to_keep()
        if self._has_few_spaces:
            budget.spend(_SECONDS_PER_CELL * keeps.size)
            best = best_of(kinds, self._filled_exactly(kinds, keeps, prices))
        else:
            budget.spend(_SECONDS_PER_GREEDY_CELL * keeps.size)
            budget.spend(host_lp.pricing_seconds(*self._own.shape))
            rough = best_of(kinds, self._filled_greedily(kinds, keeps, prices))
            kinds = np.arange(len(rough))
            exact = self._filled_exactly(kinds, np.minimum(rough, self._own), prices)
            best = best_of(np.tile(kinds, 2), np.vstack((rough, exact)))
        self._keeps = np.minimum(best, self._own)
        return best

    def _sets_to_keep(self) -> tuple[model.Ints, model.Ints]:
        """For each kind of host: all its VMs, its best set so far, and some a few VMs from that."""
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
        self, kinds: model.Ints, keeps: model.Ints, prices: model.Floats
    ) -> model.Ints:
        room = self._room(kinds, keeps)
        first, space_of = rows.distinct(np.column_stack((room, self._zone[kinds])))
        found = knapsack.best_fillings(self._sizes, prices, room[first], self._limits[kinds[first]])
        best = rows.rank_within(found.space, -found.counts @ prices) == 0
        fillings = np.zeros((len(first), len(self._sizes)), dtype=np.int64)
        fillings[found.space[best]] = found.counts[best]
        return keeps + fillings[space_of]

    def _filled_greedily(
        self, kinds: model.Ints, keeps: model.Ints, prices: model.Floats
    ) -> model.Ints:
        """Add the class that pays most for its share of the room left: half of what fits."""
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
