"""Bring hot hosts back within their limit with few moves, on more hosts if need be."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import load_gaps
from vbp_scheduler.cloud.dealing import FIRST_PATIENCE
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.search.by_load import LoadSearch
from vbp_scheduler.solvers.budget import Budget

# Before a host is opened, this many VMs are tried that each give this share of the best relief.
_FIRST_CHOICES, _GOOD_SHARE = 6, 0.25
_LEAST_RELIEF = 0.01  # of the excess that is left: a VM that gives less is not moved
# A host that stays hot keeps only the moves that took away at least this share of its excess.
_WORTH_A_MOVE = 0.1


def best_candidate(
    drain: DrainProblem,
    budget: Budget,
    only: model.Bools | None = None,
    avoid: model.Ints | None = None,
    make_room: bool = False,
) -> Candidate:
    """Relieve the hot hosts, or those of them in ``only``, the hottest first.

    ``drain`` must allow evictions. VMs go to hosts in use if they can, and else to empty ones. The
    moves fit in any order, unless ``make_room`` lets other VMs be evicted as a last resort.
    ``avoid`` has, for each of the inventory's VMs, a host that it must not go to, or NOWHERE.
    """
    if not drain.loads or not drain.problem.vm_count:
        return Candidate(drain)
    load, sums = drain.loads.load, drain.loads.at(drain.source).sums
    is_hot = drain.loads.over() & ~np.isnan(load.physical_cpus)
    if not len(hosts := np.flatnonzero(is_hot if only is None else is_hot & only)):
        return Candidate(drain)
    heat = load_gaps.percentile(sums[hosts]) / load.highest[hosts]
    search = LoadSearch(drain, seed=0, avoid=avoid)
    search.dealing.may_evict = make_room
    for host in hosts[np.argsort(-heat, kind="stable")].tolist():
        _relieve(search, host, budget)
    return search.candidate(budget) or Candidate(drain)


def _relieve(search: LoadSearch, host: int, budget: Budget) -> None:
    dealing, loads = search.dealing, search.dealing.loads
    worthwhile, first_excess = dealing.mark(), None
    while not budget.expired:
        vms, excess = dealing.vms_on(host), loads.excess(host)
        if (relief := loads.relief(vms, host)) is None:
            return
        is_enough = ~loads.load.is_over(loads.sums[host] - loads.table(vms), host)
        relief[is_enough] = 1
        # Of the VMs that are enough, the smallest finds a host most easily and fills it least.
        order = np.lexsort((dealing.size[vms], search.drain.move_costs[vms] * is_enough, -relief))
        order = order[
            (relief[order] >= _LEAST_RELIEF) & (search.drain.moves[vms[order]] <= search.moves_left)
        ]
        good = order[relief[order] >= _GOOD_SHARE * relief.max(initial=0)][:_FIRST_CHOICES]
        if not _move_one(search, vms[good].tolist(), vms[order].tolist(), budget):
            break
        before = np.maximum(excess, 0).sum()
        first_excess = first_excess or before
        after = np.maximum(loads.excess(host), 0).sum()
        if before - after >= _WORTH_A_MOVE * first_excess:
            worthwhile = dealing.mark()
    if loads.load.is_over(loads.sums[host], host):
        dealing.undo(worthwhile)


def _move_one(search: LoadSearch, good: list[int], helpful: list[int], budget: Budget) -> bool:
    """Move one VM: a good one to a host in use, else any that helps, else by making room."""
    dealing = search.dealing

    def to_a_host_in_use(vm: int) -> bool:
        return dealing.place(vm, budget, try_all=True)

    def to_any_host(vm: int) -> bool:
        return to_a_host_in_use(vm) or dealing.open_for(vm, search.order)

    def by_making_room(vm: int) -> bool:
        if not dealing.may_evict or not dealing.insert(vm, FIRST_PATIENCE, budget):
            return False
        return search.moves_left >= 0 and search.candidate(budget) is not None

    def by_making_room_on_more_hosts(vm: int) -> bool:
        """An empty host that cannot take the VM may take those that are in its way."""
        if (was_open := dealing.is_open).all():
            return False
        dealing.is_open = np.ones_like(was_open)
        is_placed = by_making_room(vm)
        dealing.is_open = was_open
        dealing.is_open[dealing.host_of[dealing.host_of != NOWHERE]] |= is_placed
        return is_placed

    for way, vms in (
        (to_a_host_in_use, good),
        (to_any_host, helpful),
        (by_making_room, good),
        (by_making_room_on_more_hosts, good),
    ):
        for vm in vms:
            mark = dealing.mark()
            dealing.send(vm, NOWHERE)
            if way(vm):
                return True
            dealing.undo(mark)
    return False
