"""Remove overload from a fixed number of hosts by moving and swapping VMs.

A host's penalty is the sum, over the resources, of weight * amount over capacity. Each step scores
every move and swap for the VMs of some overloaded hosts in a few array operations, and makes the
best ones that share no host. Where none helps, the weights of what is overloaded rise, until
pushing the overload to another host or resource pays.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing

_CELLS_PER_STEP = 60_000  # (resource, VM, partner) triples: the arrays stay in the cache
_LEAST_MOVERS = 8
_SECONDS_PER_STEP, _SECONDS_PER_CELL = 1.5e-4, 5e-9
_WEIGHT_RISE = 2.0
_WEIGHT_DECAY = 0.005
_RESTING_STEPS = 3  # a VM that has just moved is no partner for a swap
_STEPS_PER_EXCHANGE = 16
_STEPS_BEFORE_BUNDLES = 60
_MOST_DIMENSIONS_FOR_BUNDLES = 4  # in more, random bundles hardly ever match
_BUNDLES = 48
_BUNDLE_SIZE = 3
_EXACT_IN_FLOAT32 = 2**24
_NOISE = 1e-6  # a smaller relative gain may be a rounding error


class Overload:
    """VMs on ``hosts``, free to exceed capacity but not to break any other rule.

    The problem has no affinity groups. A *seat* is a position in ``hosts``. Each seat also holds a
    phantom VM of size zero, so that a move is a swap with a phantom.
    """

    def __init__(self, problem: model.Problem, hosts: model.Ints, rng: np.random.Generator) -> None:
        self._problem, self._hosts, self._rng = problem, hosts.copy(), rng
        seats, self._vms = len(hosts), problem.vm_count
        largest = (problem.demand.sum(axis=0) + problem.free.max(axis=0)).max()
        real: type[np.floating] = np.float32 if largest < _EXACT_IN_FLOAT32 else np.float64
        self._size = np.pad(problem.demand.T, ((0, 0), (0, seats))).astype(real, order="C")
        self._excess = -problem.free[hosts].T.astype(real, order="C")
        self._base_weight = (1 / np.maximum(problem.demand.mean(axis=0), 1e-3))[:, None].astype(
            real
        )
        self._weight = np.tile(self._base_weight, seats)
        self._seat = np.append(np.full(self._vms, model.UNPLACED), np.arange(seats))
        self._rests_until = np.zeros(self._vms + seats, dtype=np.int64)
        self._step = 0

        # Index -1, for phantoms and for VMs in no group, reaches a last row that permits anything.
        self._has_rules = bool(problem.groups) or not problem.allowed.all()
        is_flat = problem.dimensions <= _MOST_DIMENSIONS_FOR_BUNDLES
        self._swaps_bundles = is_flat and seats > 1 and not self._has_rules
        self._row = np.append(problem.allowed_row, np.full(seats, -1))
        self._group = np.append(problem.group_of, np.full(seats, model.NO_GROUP))
        self._allowed = np.vstack((problem.allowed, np.ones(problem.host_count, dtype=bool)))
        empty = packing.Packing(problem)
        self._places = np.vstack(
            [empty.group_room(group) for group in range(len(problem.groups))]
            + [np.full(problem.host_count, packing.PLENTY)]
        )

    @property
    def host_of(self) -> model.Ints:
        return self._hosts[self._seat[: self._vms]]

    @property
    def seconds_per_step(self) -> float:
        """An estimate, for a budget's count of work."""
        swaps = 2.5 if self._swaps_bundles and self._step > _STEPS_BEFORE_BUNDLES else 1
        return swaps * _SECONDS_PER_STEP + _SECONDS_PER_CELL * _LEAST_MOVERS * self._size.size

    def put(self, vms: model.Ints, seats: model.Ints) -> None:
        self._seat[vms] = seats
        np.add.at(self._excess.T, seats, self._size.T[vms])
        np.subtract.at(self._places, (self._group[vms], self._hosts[seats]), 1)

    def insert(self, vm: int) -> bool:
        """Put a VM where it adds the least penalty; False if the rules allow no seat."""
        added = np.maximum(self._excess + self._size[:, [vm]], 0) - np.maximum(self._excess, 0)
        permitted = self._allowed[self._row[vm]] & (self._places[self._group[vm]] > 0)
        seats = np.flatnonzero(permitted[self._hosts])
        if len(seats):
            self.put(np.array([vm]), seats[[(self._weight * added).sum(axis=0)[seats].argmin()]])
        return bool(len(seats))

    def run(self, steps: int) -> bool:
        """Take up to ``steps`` steps, and say whether no host is overloaded."""
        for _ in range(steps):
            overloaded = np.logical_or.reduce(self._excess > 0)
            if not overloaded.any():
                return True
            self._step += 1
            self._swap_some(self._movers(overloaded))
            if self._swaps_bundles and self._step > _STEPS_BEFORE_BUNDLES:
                self._swap_bundles()
            if self._step % _STEPS_PER_EXCHANGE == 0:
                self._exchange_a_host()
        return not (self._excess > 0).any()

    def _movers(self, overloaded: model.Bools) -> model.Ints:
        movers = overloaded[self._seat[: self._vms]].nonzero()[0]
        most = max(_LEAST_MOVERS, _CELLS_PER_STEP // self._size.size)
        if len(movers) > most:
            luck = self._rng.random(len(overloaded))[self._seat[movers]]
            movers = movers[np.argsort(luck + 1e-6 * self._rng.random(len(movers)))[:most]]
        return movers

    def _score_swaps(
        self, size: np.ndarray, seat: model.Ints, movers: model.Ints
    ) -> tuple[np.ndarray, np.ndarray]:
        """Score swapping each mover with everything that has a ``size`` and a ``seat``.

        Swapping i and j changes the penalty by after[i, j] - now[i] - now[j].
        """
        weight = self._weight.take(seat, 1)
        room = size - self._excess.take(seat, 1)  # on the host of each, were it to leave
        # Putting j in i's place overloads by max(size[j] - room[i], 0), which is
        # max(size[j], room[i]) - room[i]: only the first term needs a cell for each pair.
        now = (weight * np.maximum(size, room)).sum(axis=0)
        cells = np.maximum(size[:, None, :], room.take(movers, 1)[:, :, None])
        after = np.einsum("kij,ki->ij", cells, weight.take(movers, 1))
        np.maximum(size.take(movers, 1)[:, :, None], room[:, None, :], out=cells)
        after += np.einsum("kij,kj->ij", cells, weight)
        return now, after

    def _swap_some(self, movers: model.Ints) -> None:
        seat = self._seat
        now, after = self._score_swaps(self._size, seat, movers)
        after -= np.where(self._rests_until > self._step, -np.inf, now)
        after[self._barred(movers)] = np.inf

        partners = after.argmin(axis=1)
        change = after[np.arange(len(movers)), partners] - now[movers]
        better = (change < -_NOISE * (now[movers] + now[partners])).nonzero()[0]
        stuck = np.zeros(len(self._hosts), dtype=bool)
        stuck[seat[movers]] = True
        stuck[seat[movers[better]]] = False
        better = better[change[better].argsort()]
        self._swap(movers[better], partners[better])
        self._weight += (stuck & (self._excess > 0)) * (_WEIGHT_RISE * self._base_weight)
        self._weight += (self._base_weight - self._weight) * _WEIGHT_DECAY

    def _barred(self, movers: model.Ints) -> model.Bools:
        barred = self._seat[movers, None] == self._seat
        if self._has_rules:
            host, row, group = self._hosts[self._seat], self._row, self._group
            barred |= ~self._allowed[row[movers]][:, host]
            barred |= ~self._allowed[:, host[movers]][row].T
            full = (self._places[group[movers]] <= 0)[:, host]
            full |= (self._places[:, host[movers]] <= 0)[group].T
            barred |= full & (group[movers, None] != group)
        return barred

    def _swap(self, movers: model.Ints, partners: model.Ints) -> None:
        touched: set[int] = set()
        seats = zip(self._seat[movers].tolist(), self._seat[partners].tolist())
        for mover, partner, (here, there) in zip(movers.tolist(), partners.tolist(), seats):
            if here in touched or there in touched:
                continue
            touched.update((here, there))
            difference = self._size[:, partner] - self._size[:, mover]
            self._excess[:, here] += difference
            self._excess[:, there] -= difference
            self._reseat(mover, here, there)
            if partner < self._vms:
                self._reseat(partner, there, here)

    def _reseat(self, vm: int, old: int, new: int) -> None:
        self._seat[vm] = new
        self._rests_until[vm] = self._step + _RESTING_STEPS + 1
        if self._has_rules:
            self._places[self._group[vm], self._hosts[old]] += 1
            self._places[self._group[vm], self._hosts[new]] -= 1

    def _swap_bundles(self) -> None:
        """Swap up to three VMs for up to three: a tight fit needs finer steps than one for one."""
        overloaded = np.flatnonzero((self._excess > 0).any(axis=0))
        if not len(overloaded):
            return
        here = self._rng.choice(overloaded)
        draws = 2 * _CELLS_PER_STEP // (_BUNDLES * len(self._size)) + _BUNDLES
        seats = (here + self._rng.integers(1, len(self._hosts), draws)) % len(self._hosts)
        seats[:_BUNDLES] = here
        bundles = self._draw_bundles(seats)
        size = self._size.take(bundles, 1).sum(axis=1)
        now, after = self._score_swaps(size, seats, np.arange(_BUNDLES))
        change = after - now - now[:_BUNDLES, None]
        change[:, :_BUNDLES] = np.inf
        give, take = divmod(int(change.argmin()), draws)
        if change[give, take] < -_NOISE * (now[give] + now[take]):
            difference = size[:, take] - size[:, give]
            self._excess[:, here] += difference
            self._excess[:, seats[take]] -= difference
            for bundle, new in ((give, seats[take]), (take, here)):
                self._seat[bundles[bundles[:, bundle] < self._vms, bundle]] = new

    def _draw_bundles(self, seats: model.Ints) -> model.Ints:
        """Draw a column of different VMs from each of these seats, padded with a phantom."""
        by_seat, counts = np.argsort(self._seat, kind="stable"), np.bincount(self._seat)
        picks = (self._rng.random((_BUNDLE_SIZE, len(seats))) * counts[seats]).astype(np.int64)
        bundles = by_seat[(np.cumsum(counts) - counts)[seats] + picks]
        for row in range(1, _BUNDLE_SIZE):
            bundles[row, (bundles[row] == bundles[:row]).any(axis=0)] = self._vms
        return bundles

    def _exchange_a_host(self) -> None:
        """Move all VMs of an overloaded host to a spare host that suits them better."""
        problem = self._problem
        seats = np.flatnonzero((self._excess > 0).any(axis=0) & ~problem.in_use[self._hosts])
        if not len(seats) or len(self._hosts) == problem.host_count:
            return
        seat = seats[self._rng.integers(len(seats))]
        old, vms = self._hosts[seat], np.flatnonzero(self._seat[: self._vms] == seat)
        groups, members = np.unique(self._group[vms], return_counts=True)
        spare = self._allowed[self._row[vms]].all(axis=0)
        spare &= (self._places[groups] >= members[:, None]).all(axis=0)
        spare &= problem.costs <= problem.costs[old]
        spare[self._hosts] = False
        excess = problem.demand[vms].sum(axis=0) - problem.free
        penalty = np.maximum(excess, 0) @ self._weight[:, seat]
        new = np.where(spare, penalty, np.inf).argmin()
        if spare[new] and penalty[new] < penalty[old]:
            self._hosts[seat], self._excess[:, seat] = new, excess[new]
            self._places[groups, old] += members
            self._places[groups, new] -= members
