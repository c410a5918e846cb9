"""Even out a candidate's hosts in use among the racks, so that few must stand by.

The planner empties the hosts that take the fewest moves, wherever they are. If that leaves 16 hosts
in one rack and 6 in another, 16 must stand by. An *exchange* empties a host of the highest rack,
and keeps one of a lower rack in its place: an emptied one if there is one, which saves its moves.
``reserve_estimate`` explains pools and levels.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.reserve_estimate import ReserveEstimate
from vbp_scheduler.migration.search import calling_off, emptying, repair
from vbp_scheduler.solvers.budget import Budget

# Each further host saved takes more exchanges. Within this factor of even racks, one is worth only
# the moves that empty this many hosts.
_CLOSE_ENOUGH, _WORTH_IN_HOSTS = 1.01, 2
# The search ends once the estimate has risen by this factor and this many hosts. That happens where
# the lower racks have only small hosts to give for large ones.
_ASTRAY, _ASTRAY_HOSTS = 1.01, 3
_PATIENCE = 40
_TRIES_IN_A_DOMAIN = 4  # failed exchanges in a row
_SECONDS_PER_EXCHANGE, _SECONDS_PER_VM_AND_HOST = 1e-3, 3e-8
_TOLERANCE = 1e-9


def levelled(
    start: Candidate, estimate: ReserveEstimate, budget: Budget, gradually: bool = False
) -> Candidate:
    """Return a candidate that should leave fewer hosts on, or else ``start``.

    :param gradually: a later round goes on from here, so a step counts though it saves no host yet.
    """
    drain, search = start.drain, _Search(start, estimate, budget)
    in_use = drain.problem.in_use
    host_cost = max(drain.problem.costs[start.kept].mean(), _TOLERANCE)
    worth = _WORTH_IN_HOSTS * max(drain.emptying_costs.sum() / in_use.sum(), 1) / host_cost
    even = np.minimum(estimate.levels(start.kept), search.targets[:, None])
    enough = _CLOSE_ENOUGH * estimate.cost(start.kept, even)

    def rank(candidate: Candidate) -> tuple[float, float]:
        cost = round(estimate.cost(candidate.kept), 6)
        return max(cost, enough), cost + candidate.cost.moves / worth

    best, best_rank = start, rank(start)
    if gradually and best_rank[0] <= enough and not len(start.moved):
        return start
    while not budget.expired and search.exchange():
        now = rank(search.candidate)
        is_on_the_way = gradually and now[0] <= best_rank[0] and best_rank[0] > enough
        if now < best_rank or is_on_the_way:
            best, best_rank = search.candidate, now
        margin = _ASTRAY_HOSTS * host_cost
        is_too_dear = best_rank[0] <= enough and now[1] > best_rank[1] + margin
        if is_too_dear or now[0] > _ASTRAY * best_rank[0] + margin:
            break
    if best is start:
        return start
    calling_off.make_feasible(best, search.rng, budget)
    # Some rules are stricter than what they compile to, so the rules have the last word.
    return best if sequence.fits(drain.start(), best.moves()) else start


class _Search:
    """``candidate`` is replaced at each exchange. ``targets`` has a level for each pool."""

    def __init__(self, start: Candidate, estimate: ReserveEstimate, budget: Budget) -> None:
        self.candidate, self._estimate, self._budget = start, estimate, budget
        self.rng, self.targets = np.random.default_rng(0), estimate.even_levels(start.kept)
        self._drain, self._domain_of = start.drain, estimate.domains.of_host
        self._size_needed = estimate.size @ start.kept
        # No host is changed twice, so the search ends.
        self._may_empty = start.kept & start.drain.can_empty
        self._may_keep = ~start.kept & start.drain.problem.allowed.any(axis=0)
        self._failures = np.zeros(len(estimate.domains), dtype=np.int64)
        self._largest_vm = np.zeros(len(start.kept))
        vm_sizes = start.drain.problem.demand @ start.drain.unit
        np.maximum.at(self._largest_vm, start.drain.source, vm_sizes)

    def exchange(self) -> bool:
        """Lower the highest domain that can be lowered. Return False if there is none."""
        estimate = self._estimate
        levels = estimate.levels(self.candidate.kept)
        while not self._budget.expired:
            excess = (levels - self.targets[:, None]) * estimate.weights(levels)[:, None]
            pool, domain = map(int, np.unravel_index(excess.argmax(), excess.shape))
            if excess[pool, domain] <= _TOLERANCE:
                break
            hosts = estimate.pools[pool] & (self._domain_of == domain) & self._may_empty
            if not hosts.any() or self._failures[domain] >= _TRIES_IN_A_DOMAIN:
                self.targets[pool] = levels[pool, domain]  # lowering the others would gain nothing
                continue
            host = self._next_host(np.flatnonzero(hosts), self._failures[domain] > 0)
            self._may_empty[host] = False
            top = levels[pool, domain]
            if trial := self._exchanged(host, pool, top):
                self._may_keep &= ~trial.kept
                self.candidate, self._failures[domain] = trial, 0
                return True
            self._failures[domain] += 1
        return False

    def _next_host(self, hosts: model.Ints, has_failed: bool) -> int:
        """Choose among the hosts that give least for their cost.

        The one with the fewest moves has the largest VMs. After a failure, take the smallest.
        """
        order = self._largest_vm if has_failed else self._drain.emptying_costs
        return int(hosts[np.lexsort((order[hosts], self._estimate.efficiency[hosts].round(9)))[0]])

    def _exchanged(self, host: int, pool: int, top: float) -> Candidate | None:
        """Empty a host, and keep as many others in its place as its VMs need.

        Keeping the host with the most VMs saves the most moves, but large VMs need the roomiest.
        """
        drain = self._drain
        alone = self.candidate.copy()
        if emptying.may_suffice(alone, host) and self._empties(alone, host):
            self._size_needed = min(self._size_needed, self._estimate.size @ alone.kept)
            return alone
        most_vms, roomiest = -drain.emptying_costs, drain.load @ drain.unit
        for order, further in ((most_vms, 0), (roomiest, 0), (roomiest, 1), (roomiest, 2)):
            trial = self._with_stand_ins(host, pool, top, order, further)
            if trial is None or self._empties(trial, host):
                return trial
        return None

    def _empties(self, trial: Candidate, host: int) -> bool:
        work = self._drain.vm_counts[host] * len(trial.kept) * _SECONDS_PER_VM_AND_HOST
        self._budget.spend(_SECONDS_PER_EXCHANGE + work)
        return trial.empty(host) and repair.repair(trial, self.rng, _PATIENCE, self._budget)

    def _with_stand_ins(
        self, host: int, pool: int, top: float, order: np.ndarray, further: int
    ) -> Candidate | None:
        """Keep hosts until the moves and the room allow emptying ``host``, and ``further`` ones."""
        drain, size, trial = self._drain, self._estimate.size, self.candidate.copy()
        while True:
            lacks_moves = trial.move_count + drain.vm_counts[host] > drain.max_moves
            if not lacks_moves and size @ trial.kept - size[host] / 2 >= self._size_needed:
                if not further:
                    return trial
                further -= 1
            among = self._may_keep & ~trial.kept & ((drain.vm_counts > 0) | (not lacks_moves))
            if (other := self._stand_in(trial, host, among, pool, top, order)) is None:
                return None
            trial.keep(other)

    def _stand_in(
        self,
        trial: Candidate,
        host: int,
        among: model.Bools,
        pool: int,
        top: float,
        order: np.ndarray,
    ) -> int | None:
        """Choose a host to keep in place of another. Its domain must stay below the ``top``."""
        estimate = self._estimate
        after = estimate.levels(trial.kept)[:, self._domain_of] + estimate.size
        hosts = np.flatnonzero(among & estimate.pools[pool] & (after[pool] < top - _TOLERANCE))
        if not len(hosts):
            return None
        excess = ((after - self.targets[:, None]) * estimate.pools)[:, hosts].max(axis=0)
        allowed = self._drain.problem.allowed
        keys = (
            after[pool, hosts],
            order[hosts],
            -estimate.efficiency[hosts].round(9),
            (allowed[:, [host]] & ~allowed[:, hosts]).any(axis=0),  # it does not suit the same VMs
            np.maximum(excess, 0).round(9),
        )
        return int(hosts[np.lexsort(keys)[0]])
