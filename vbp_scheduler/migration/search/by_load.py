"""Search for candidates under measured load, which the linear and integer programs cannot hold."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import dealing_hosts
from vbp_scheduler.cloud.dealing import FIRST_PATIENCE, Dealing
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.solvers.budget import Budget

_EMPTYING_SHARE = 0.7  # of the work that is left after the deal. The rest evens the hosts out
_SECONDS_PER_EVICTION = 4e-4  # to put it in order


def find_hosts(candidate: Candidate, vms: model.Ints, budget: Budget, seed: int) -> None:
    """Send ``vms`` to the kept hosts of a candidate without moves, as many as fit there."""
    search = LoadSearch(candidate.drain, seed)
    dealing = search.dealing
    dealing.is_open &= candidate.kept
    for vm in dealing.largest_first(vms):
        dealing.send(vm, NOWHERE)
        dealing.find_host(vm, search.order[candidate.kept[search.order]], budget)
    for vm in vms[dealing.host_of[vms] != NOWHERE].tolist():
        candidate.send(vm, dealing.host_of[vm])


class LoadSearch:
    """Runs a ``Dealing`` on a drain problem that has ``loads``. It starts with no moves.

    :param avoid: for each of the inventory's VMs, a host that it must not go to, or NOWHERE.
    """

    def __init__(self, drain: DrainProblem, seed: int, avoid: model.Ints | None = None) -> None:
        assert drain.loads
        self.drain, self._moves = drain, Candidate(drain)
        self._avoid = avoid
        self._moves.kept[:] = True  # the dealing knows which are open
        loads = drain.loads.at(drain.source).copy()
        self.dealing = Dealing(drain.problem, loads, self, drain.inventory.hosts.capacity, seed)
        self.choice = dealing_hosts.HostChoice(self.dealing)
        devices = drain.inventory.hosts.capacity[:, drain.inventory.devices.columns].sum(axis=1)
        self.order = self.choice.best_first(devices, -drain.emptying_costs)

    def may_take(self, vm: int) -> model.Bools:
        may = self._moves.suits(vm)
        may[self.drain.source[vm]] = False  # the dealing takes a VM home by itself
        if self._avoid is not None:
            hosts = self._avoid[self.drain.number_of == vm]
            may[hosts[hosts != NOWHERE]] = False
        return may

    def send(self, vm: int, host: int) -> None:
        self._moves.send(vm, host)

    @property
    def moves_left(self) -> int:
        return self.drain.max_moves - self._moves.move_count

    def fewest_hosts(self, heeds_load: bool = True) -> model.Bools:
        """Guess the hosts to keep from their totals, within the limit on moves."""
        drain, in_use = self.drain, self.drain.problem.in_use
        is_limited = drain.max_moves < drain.moves.sum()
        order = self.order[in_use[self.order]] if is_limited else self.order
        kept = self.choice.fewest(in_use & ~drain.can_empty, order, heeds_load)
        emptied = np.flatnonzero(in_use & ~kept)
        if drain.vm_counts[emptied].sum() > drain.max_moves:
            return in_use.copy()  # ``improve`` then takes the hosts with the fewest VMs
        return kept

    def take_over(self, candidate: Candidate) -> None:
        """Start from a candidate for the same cloud, less the moves that pass a limit."""
        self.dealing.is_open = candidate.kept.copy()
        host_of = candidate.assignment()[self.drain.leaders]
        for vm in np.flatnonzero(host_of != self.drain.source).tolist():
            self.dealing.send(vm, host_of.item(vm))
        dealing_hosts.take_off_hot_hosts(self.dealing)

    def keep_only(self, kept: model.Bools, budget: Budget) -> None:
        """Deal out the VMs of all other hosts. Where one finds no place, its host is kept too."""
        dealing, drain = self.dealing, self.drain
        dealing.is_open = kept.copy()
        for vm in np.flatnonzero(~kept[drain.source] & (dealing.host_of == drain.source)).tolist():
            dealing.send(vm, NOWHERE)
        for vm in dealing.largest_first(np.flatnonzero(dealing.host_of == NOWHERE)):
            if dealing.host_of[vm] != NOWHERE:
                continue
            if not dealing.insert(vm, FIRST_PATIENCE, budget):
                source = drain.source.item(vm)
                dealing.is_open[source] = True
                for neighbour in drain.vms_of(source).tolist():
                    dealing.send(neighbour, source)

    def improve(self, least_cost: int, budget: Budget) -> None:
        """Empty more hosts, with evictions if the problem allows them, and even the rest out."""
        dealing, drain = self.dealing, self.drain
        dealing.may_evict = drain.may_evict
        dealing.is_open &= drain.inventory.vm_counts(self._moves.assignment()) > 0

        def may_empty() -> model.Bools:
            is_home = self._moves.destination == STAYS
            moves = np.bincount(drain.source, drain.moves * is_home, len(drain.vm_counts))
            return drain.can_empty & (moves <= self.moves_left)

        def accept() -> bool:
            self._call_off_evictions()
            return self.moves_left >= 0 and self.candidate(budget) is not None

        is_limited = drain.max_moves < drain.moves.sum()
        emptying = budget.step(_EMPTYING_SHARE)
        prices = drain.vm_counts if is_limited else None
        dealing_hosts.empty_hosts(dealing, may_empty, least_cost, emptying, accept, prices)
        self.even_out(budget)

    def even_out(self, budget: Budget) -> None:
        """Share out evenly the VMs of the emptied hosts, which move anyway."""
        moving = np.flatnonzero(~self.dealing.is_open[self.drain.source])
        dealing_hosts.even_out(self.dealing, moving, budget.step(0.9))

    def candidate(self, budget: Budget) -> Candidate | None:
        """Return the moves so far, or None if their evictions fit in no order that was found."""
        candidate = self._moves.copy()
        candidate.kept = self.dealing.is_open.copy()
        candidate.close_unused()
        if len(evicted := candidate.evicted):
            budget.spend(len(evicted) * _SECONDS_PER_EVICTION)
            evictions = [move for move in candidate.moves() if candidate.kept[move.source]]
            ordered, stuck = sequence.order(self.drain.start(), evictions)
            if stuck:
                return None
            candidate.evictions = tuple(move.vm for move in ordered)
        return candidate

    def _call_off_evictions(self) -> None:
        """Take home the evicted VMs whose room is not needed after all."""
        dealing = self.dealing
        is_evicted = dealing.is_open[dealing.home] & (dealing.host_of != dealing.home)
        for vm in np.flatnonzero(is_evicted).tolist():
            dealing.goes_home(vm)
