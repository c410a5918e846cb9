"""Beam search that adds one VM at a time, for many kinds of which a host takes only a few.

The VMs are sorted by price, and each state holds the set of later VMs that still fit as a row of
bits. A few table look-ups update that set, and its first bit is the best VM to add, so every state
can be completed greedily at little cost. Many different fillings come back: the pattern LP needs
far fewer rounds when each VM has a good one.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.solvers.patterns.knapsack.task import Fillings, Task

Bits = npt.NDArray[np.uint64]

BEAM_STATES = 3000  # in the beam, at thoroughness 1
_CELLS_PER_STATE = 100  # bits unpacked when choosing the next beam, for each state in it
_LARGEST_LOOKUP = 1 << 12
_MAX_ITEMS = 3000
_MAX_COPIES = 5
_TOLERANCE = 1e-9


def suits(task: Task) -> bool:
    """Say whether the VMs are mostly different, and few enough to list one by one."""
    items = task.limits.sum(axis=1).max()
    return bool(items <= min(_MAX_ITEMS, _MAX_COPIES * len(task.sizes)))


def fill(task: Task, thoroughness: int = 1) -> Fillings:
    spaces, counts, upper_bound = [], [], np.zeros(len(task.free))
    for space in np.flatnonzero(task.limits.any(axis=1)).tolist():
        items = _Items(task, space)
        width = max(BEAM_STATES * thoroughness // len(task.free), 100)
        chosen, upper_bound[space] = _search(items, width, task.thresholds[space])
        filling = np.zeros((len(chosen), len(task.sizes) + 1), dtype=np.int64)
        kinds = np.append(items.kind, len(task.sizes))[chosen]
        np.add.at(filling, (np.arange(len(chosen))[:, None], kinds), 1)
        counts.append(filling[:, :-1])
        spaces.append(np.full(len(chosen), space))
    return Fillings(np.concatenate(spaces), np.vstack(counts), upper_bound)


@dataclasses.dataclass(frozen=True, eq=False)
class _States:
    chosen: model.Ints  # a row of items per state
    value: model.Floats
    left: npt.NDArray  # a row per resource
    addable: Bits  # a row per state

    def __getitem__(self, keep: model.Ints) -> _States:
        return _States(
            self.chosen.take(keep, 0),
            self.value[keep],
            self.left.take(keep, 1),
            self.addable.take(keep, 0),
        )


class _Items:
    """The VMs that one space may take, listed one by one as *items*, by falling price."""

    def __init__(self, task: Task, space: int) -> None:
        order = np.argsort(-task.prices, kind="stable")
        self.kind = np.repeat(order, task.limits[space, order])
        self.count = len(self.kind)
        self.prices, self.sizes = task.prices[self.kind], task.sizes[self.kind].T.copy()
        self.free = task.free[space]
        position = np.arange(self.count)
        single = np.zeros((self.count + 1, (self.count + 63) // 64), dtype=np.uint64)
        single[position + 1, position // 64] = np.uint64(1) << (position % 64).astype(np.uint64)
        # Sets of items, as rows of bits: those after each item, and those that fit in each amount
        # of a resource. For a large resource, _steps maps amounts to the rows of _fitting.
        self._later = np.bitwise_or.reduce(single) ^ np.bitwise_or.accumulate(single)[1:]
        self._steps: list[model.Ints | None] = []
        self._fitting = []
        for sizes, free in zip(self.sizes, self.free):
            rising = np.argsort(sizes, kind="stable")
            fitting = np.bitwise_or.accumulate(single[np.append(0, rising + 1)])
            if free < _LARGEST_LOOKUP:
                fitting = fitting[np.searchsorted(sizes[rising], np.arange(free + 1), "right")]
            self._steps.append(None if free < _LARGEST_LOOKUP else sizes[rising])
            self._fitting.append(fitting)

        # A least-squares price for a unit of each resource, and what each item pays above that.
        shares = self.sizes.T / np.maximum(self.free, 1)
        self.rates = np.maximum(np.linalg.lstsq(shares, self.prices, rcond=None)[0], 0)
        self.rates /= np.maximum(self.free, 1)
        self.surplus = self.prices - self.rates @ self.sizes
        self._smallest = np.minimum.accumulate(self.sizes[:, ::-1], axis=1)[:, ::-1]
        self._price_before = np.append(0, np.cumsum(self.prices))
        # With sizes weighted like this, _rate is the most that any item from each position on pays
        # for a unit of size.
        self._weights = self.rates + 0.1 * self.prices[0] / np.maximum(self.free, 1) / len(
            self.free
        )
        rate = self.prices / np.maximum(self._weights @ self.sizes, 1e-300)
        self._rate = np.maximum.accumulate(rate[::-1])[::-1] if self.sizes.any(0).all() else None

    def most_to_add(self, left: npt.NDArray, first: model.Ints) -> model.Floats:
        """Bound the price of any items from ``first`` on that fit in ``left`` together."""
        smallest = self._smallest.take(first, 1)
        copies = np.where(smallest > 0, left / np.maximum(smallest, 1), self.count).min(axis=0)
        last = np.minimum(first + copies.astype(np.int64), self.count)
        by_count = self._price_before[last] - self._price_before[first]
        if self._rate is None:
            return by_count
        return np.minimum(by_count, self._rate[first] * (self._weights @ left))

    def empty(self) -> _States:
        everything = self._later[:1].copy()
        everything[0, 0] |= np.uint64(1)
        return _States(
            np.zeros((1, 0), dtype=np.int64), np.zeros(1), self.free[:, None], everything
        )

    def add(self, states: _States, item: model.Ints) -> _States:
        left = states.left - self.sizes.take(item, 1)
        addable = states.addable & self._later.take(item, 0)
        for room, steps, fitting in zip(left, self._steps, self._fitting):
            addable &= fitting.take(room if steps is None else steps.searchsorted(room, "right"), 0)
        chosen = np.column_stack((states.chosen, item))
        return _States(chosen, states.value + self.prices[item], left, addable)

    def best_addable(self, states: _States) -> tuple[model.Ints, model.Ints]:
        """Return the states that have room for more, and the highest-priced item for each."""
        word = (states.addable != 0).argmax(axis=1)
        bits = states.addable[np.arange(len(word)), word]
        growing = np.flatnonzero(bits)
        bits = bits[growing]
        lowest = bits & (~bits + np.uint64(1))
        return growing, word[growing] * 64 + np.frexp(lowest.astype(np.float64))[1] - 1


def _search(items: _Items, width: int, threshold: float) -> tuple[model.Ints, float]:
    """Return the best filling found for each item, a row of items each, and an upper bound."""
    best_with = np.zeros(items.count + 1)
    candidates: list[tuple[model.Ints, model.Floats]] = []
    states, score, exact = items.empty(), np.zeros(1), True
    root = float(items.most_to_add(states.left, np.zeros(1, dtype=np.int64))[0])
    most_parents = max(width * _CELLS_PER_STATE // items.count, min(items.count, width))
    while len(score):
        if len(score) > most_parents:
            states, exact = states[_best(score, states.chosen[:, 0], most_parents)], False
        states, complete = _children(items, states, width)
        exact &= complete
        filled, score = _complete(items, states)
        for column in filled.T:
            np.maximum.at(best_with, column, score)
        is_best_for_an_item = ((best_with[filled] <= score[:, None]) & (filled < items.count)).any(
            axis=1
        )
        candidates.append((filled[is_best_for_an_item], score[is_best_for_an_item]))

        growing, first = items.best_addable(states)
        bound = states.value[growing] + items.most_to_add(states.left.take(growing, 1), first)
        # Greedy completion has already found the best of a state whose bound it reached.
        alive = growing[bound > np.maximum(score[growing], threshold) + _TOLERANCE]
        states, score = states[alive], score[alive]
    upper_bound = max(best_with.max(), threshold) + _TOLERANCE if exact else root
    return _best_for_each_item(candidates, items.count), min(upper_bound, root)


def _children(items: _Items, states: _States, width: int) -> tuple[_States, bool]:
    """Extend the states by one item, keeping the ``width`` best. Also return if that was all."""
    bits = np.unpackbits(states.addable.astype("<u8").view(np.uint8), bitorder="little")
    parent, item = np.divmod(np.flatnonzero(bits.view(bool)), states.addable.shape[1] * 64)
    complete = len(item) <= width
    if not complete:
        estimate = (states.value + items.rates @ states.left)[parent] + items.surplus[item]
        keep = _best(estimate, states.chosen[parent, 0] if states.chosen.shape[1] else item, width)
        parent, item = parent[keep], item[keep]
    return items.add(states[parent], item), complete


def _best_for_each_item(
    candidates: list[tuple[model.Ints, model.Floats]], padding: int
) -> model.Ints:
    depth = max(filled.shape[1] for filled, _ in candidates)
    value = np.concatenate([value for _, value in candidates])
    chosen, start = np.full((len(value), depth), padding), 0
    for filled, _ in candidates:
        chosen[start : start + len(filled), : filled.shape[1]] = filled
        start += len(filled)
    chosen = chosen[np.argsort(-value, kind="stable")]
    return chosen[np.unique(np.unique(chosen, return_index=True)[1] // depth)]


def _best(score: model.Floats, first_item: model.Ints, count: int) -> model.Ints:
    """Choose about ``count`` states, judging each against the best that starts with its item."""
    leader = np.full(first_item.max() + 1, -np.inf)
    np.maximum.at(leader, first_item, score)
    return np.sort(np.argpartition(0.5 * leader[first_item] - score, count)[:count])


def _complete(items: _Items, states: _States) -> tuple[model.Ints, model.Floats]:
    """Fill each state greedily. Rows of items are padded with the number of items."""
    columns, value = [states.chosen], states.value.copy()
    index = np.arange(len(value))
    while True:
        growing, item = items.best_addable(states)
        if not len(growing):
            return np.column_stack(columns), value
        index, states = index[growing], items.add(states[growing], item)
        value[index] = states.value
        columns.append(np.full(len(value), items.count))
        columns[-1][index] = item
