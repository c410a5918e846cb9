"""Remove overload from a fixed number of hosts by moving and swapping VMs.

A host's penalty is the sum, over the resources, of a weight times the amount over capacity. Each
step scores every move and swap for the VMs of some overloaded hosts in a few array operations, and
makes the best ones that share no host. If none helps a host, the weights of its overloaded
resources rise, until it pays to push the overload to another host or resource.

Example: a host is 2 vCPUs over capacity, at a weight of 3. Moving a VM of 4 vCPUs to a host with 1
free, at a weight of 1, lowers the total penalty from 2 * 3 = 6 to 3 * 1 = 3.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import packing

_CELLS_PER_STEP = 60_000  # (resource, VM, partner) triples: the arrays stay in the cache
_MIN_MOVERS = 8
_SECONDS_PER_STEP, _SECONDS_PER_CELL = 1.5e-4, 5e-9
_WEIGHT_RISE = 2.0
_WEIGHT_DECAY = 0.005
_TABU_STEPS = 3  # for this many steps, a VM that has moved cannot be a swap's partner
_STEPS_PER_EXCHANGE = 16
_STEPS_BEFORE_BUNDLES = 60
_MAX_DIMENSIONS_FOR_BUNDLES = 4  # in more, random bundles hardly ever match
_BUNDLES = 48
_BUNDLE_SIZE = 3
_EXACT_IN_FLOAT32 = 2**24
_NOISE = 1e-6  # a smaller relative gain may be a rounding error


class Overload:
    """VMs on ``hosts`` that may exceed capacity, but may not break any other rule.

    The problem must have no affinity groups. A *position* is an index into ``hosts``. Each host
    also holds a dummy VM of size zero, so that a move is a swap with a dummy. A *mover* is a VM on
    an overloaded host, and a *bundle* is up to three VMs of one host.
    """

    def __init__(self, problem: model.Problem, hosts: model.Ints, rng: np.random.Generator) -> None:
        self._problem, self._hosts, self._rng = problem, hosts.copy(), rng
        host_count, self._vms = len(hosts), problem.vm_count
        largest = (problem.demand.sum(axis=0) + problem.free.max(axis=0)).max()
        real: type[np.floating] = np.float32 if largest < _EXACT_IN_FLOAT32 else np.float64
        self._size = np.pad(problem.demand.T, ((0, 0), (0, host_count))).astype(real, order="C")
        self._excess = -problem.free[hosts].T.astype(real, order="C")
        self._base_weight = (1 / np.maximum(problem.demand.mean(axis=0), 1e-3))[:, None].astype(
            real
        )
        self._weight = np.tile(self._base_weight, host_count)
        self._position = np.append(np.full(self._vms, model.UNPLACED), np.arange(host_count))
        self._tabu_until = np.zeros(self._vms + host_count, dtype=np.int64)
        self._step = 0

        # Index -1, for dummies and for VMs in no group, reaches a last row that permits anything.
        self._has_rules = bool(problem.groups) or not problem.allowed.all()
        has_few_dimensions = problem.dimensions <= _MAX_DIMENSIONS_FOR_BUNDLES
        self._swaps_bundles = has_few_dimensions and host_count > 1 and not self._has_rules
        self._row = np.append(problem.allowed_row, np.full(host_count, -1))
        self._group = np.append(problem.group_of, np.full(host_count, model.NO_GROUP))
        self._allowed = np.vstack((problem.allowed, np.ones(problem.host_count, dtype=bool)))
        empty = packing.Packing(problem)
        self._group_room = np.vstack(
            [empty.group_room(group) for group in range(len(problem.groups))]
            + [np.full(problem.host_count, packing.PLENTY)]
        )

    @property
    def host_of(self) -> model.Ints:
        return self._hosts[self._position[: self._vms]]

    @property
    def seconds_per_step(self) -> float:
        """An estimate, for a budget's count of work."""
        swaps = 2.5 if self._swaps_bundles and self._step > _STEPS_BEFORE_BUNDLES else 1
        return swaps * _SECONDS_PER_STEP + _SECONDS_PER_CELL * _MIN_MOVERS * self._size.size

    def put(self, vms: model.Ints, positions: model.Ints) -> None:
        self._position[vms] = positions
        np.add.at(self._excess.T, positions, self._size.T[vms])
        np.subtract.at(self._group_room, (self._group[vms], self._hosts[positions]), 1)

    def insert(self, vm: int) -> bool:
        """Put a VM where it adds the least penalty; False if the rules allow no host."""
        added = np.maximum(self._excess + self._size[:, [vm]], 0) - np.maximum(self._excess, 0)
        permitted = self._allowed[self._row[vm]] & (self._group_room[self._group[vm]] > 0)
        positions = np.flatnonzero(permitted[self._hosts])
        if len(positions):
            self.put(
                np.array([vm]), positions[[(self._weight * added).sum(axis=0)[positions].argmin()]]
            )
        return bool(len(positions))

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
        movers = overloaded[self._position[: self._vms]].nonzero()[0]
        most = max(_MIN_MOVERS, _CELLS_PER_STEP // self._size.size)
        if len(movers) > most:
            random_key = self._rng.random(len(overloaded))[self._position[movers]]
            movers = movers[np.argsort(random_key + 1e-6 * self._rng.random(len(movers)))[:most]]
        return movers

    def _score_swaps(
        self, size: np.ndarray, position: model.Ints, movers: model.Ints
    ) -> tuple[np.ndarray, np.ndarray]:
        """Score swapping each mover with everything that has a ``size`` and a ``position``.

        Swapping i and j changes the penalty by after[i, j] - now[i] - now[j].
        """
        weight = self._weight.take(position, 1)
        room = size - self._excess.take(position, 1)  # what its host would have free if it left
        # Putting j in i's place overloads by max(size[j] - room[i], 0), which is
        # max(size[j], room[i]) - room[i]: only the first term needs a cell for each pair.
        now = (weight * np.maximum(size, room)).sum(axis=0)
        cells = np.maximum(size[:, None, :], room.take(movers, 1)[:, :, None])
        after = np.einsum("kij,ki->ij", cells, weight.take(movers, 1))
        np.maximum(size.take(movers, 1)[:, :, None], room[:, None, :], out=cells)
        after += np.einsum("kij,kj->ij", cells, weight)
        return now, after

    def _swap_some(self, movers: model.Ints) -> None:
        position = self._position
        now, after = self._score_swaps(self._size, position, movers)
        after -= np.where(self._tabu_until > self._step, -np.inf, now)
        after[self._forbidden(movers)] = np.inf

        partners = after.argmin(axis=1)
        change = after[np.arange(len(movers)), partners] - now[movers]
        better = (change < -_NOISE * (now[movers] + now[partners])).nonzero()[0]
        stuck = np.zeros(len(self._hosts), dtype=bool)
        stuck[position[movers]] = True
        stuck[position[movers[better]]] = False
        better = better[change[better].argsort()]
        self._swap(movers[better], partners[better])
        self._weight += (stuck & (self._excess > 0)) * (_WEIGHT_RISE * self._base_weight)
        self._weight += (self._base_weight - self._weight) * _WEIGHT_DECAY

    def _forbidden(self, movers: model.Ints) -> model.Bools:
        forbidden = self._position[movers, None] == self._position
        if self._has_rules:
            host, row, group = self._hosts[self._position], self._row, self._group
            forbidden |= ~self._allowed[row[movers]][:, host]
            forbidden |= ~self._allowed[:, host[movers]][row].T
            full = (self._group_room[group[movers]] <= 0)[:, host]
            full |= (self._group_room[:, host[movers]] <= 0)[group].T
            forbidden |= full & (group[movers, None] != group)
        return forbidden

    def _swap(self, movers: model.Ints, partners: model.Ints) -> None:
        touched: set[int] = set()
        positions = zip(self._position[movers].tolist(), self._position[partners].tolist())
        for mover, partner, (here, there) in zip(movers.tolist(), partners.tolist(), positions):
            if here in touched or there in touched:
                continue
            touched.update((here, there))
            difference = self._size[:, partner] - self._size[:, mover]
            self._excess[:, here] += difference
            self._excess[:, there] -= difference
            self._move(mover, here, there)
            if partner < self._vms:
                self._move(partner, there, here)

    def _move(self, vm: int, old: int, new: int) -> None:
        self._position[vm] = new
        self._tabu_until[vm] = self._step + _TABU_STEPS + 1
        if self._has_rules:
            self._group_room[self._group[vm], self._hosts[old]] += 1
            self._group_room[self._group[vm], self._hosts[new]] -= 1

    def _swap_bundles(self) -> None:
        """Swap up to three VMs for up to three: a tight fit needs finer steps than one for one."""
        overloaded = np.flatnonzero((self._excess > 0).any(axis=0))
        if not len(overloaded):
            return
        here = self._rng.choice(overloaded)
        draws = 2 * _CELLS_PER_STEP // (_BUNDLES * len(self._size)) + _BUNDLES
        positions = (here + self._rng.integers(1, len(self._hosts), draws)) % len(self._hosts)
        positions[:_BUNDLES] = here
        bundles = self._draw_bundles(positions)
        size = self._size.take(bundles, 1).sum(axis=1)
        now, after = self._score_swaps(size, positions, np.arange(_BUNDLES))
        change = after - now - now[:_BUNDLES, None]
        change[:, :_BUNDLES] = np.inf
        give, take = divmod(int(change.argmin()), draws)
        if change[give, take] < -_NOISE * (now[give] + now[take]):
            difference = size[:, take] - size[:, give]
            self._excess[:, here] += difference
            self._excess[:, positions[take]] -= difference
            for bundle, new in ((give, positions[take]), (take, here)):
                self._position[bundles[bundles[:, bundle] < self._vms, bundle]] = new

    def _draw_bundles(self, positions: model.Ints) -> model.Ints:
        """Draw a column of different VMs from each of these hosts, padded with a dummy."""
        by_position, counts = np.argsort(self._position, kind="stable"), np.bincount(self._position)
        picks = (self._rng.random((_BUNDLE_SIZE, len(positions))) * counts[positions]).astype(
            np.int64
        )
        bundles = by_position[(np.cumsum(counts) - counts)[positions] + picks]
        for row in range(1, _BUNDLE_SIZE):
            bundles[row, (bundles[row] == bundles[:row]).any(axis=0)] = self._vms
        return bundles

    def _exchange_a_host(self) -> None:
        """Move all VMs of an overloaded host to a spare host that suits them better."""
        problem = self._problem
        positions = np.flatnonzero((self._excess > 0).any(axis=0) & ~problem.in_use[self._hosts])
        if not len(positions) or len(self._hosts) == problem.host_count:
            return
        position = positions[self._rng.integers(len(positions))]
        old, vms = self._hosts[position], np.flatnonzero(self._position[: self._vms] == position)
        groups, members = np.unique(self._group[vms], return_counts=True)
        spare = self._allowed[self._row[vms]].all(axis=0)
        spare &= (self._group_room[groups] >= members[:, None]).all(axis=0)
        spare &= problem.costs <= problem.costs[old]
        spare[self._hosts] = False
        excess = problem.demand[vms].sum(axis=0) - problem.free
        penalty = np.maximum(excess, 0) @ self._weight[:, position]
        new = np.where(spare, penalty, np.inf).argmin()
        if spare[new] and penalty[new] < penalty[old]:
            self._hosts[position], self._excess[:, position] = new, excess[new]
            self._group_room[groups, old] += members
            self._group_room[groups, new] -= members
