"""Which hosts a ``Dealing`` starts with, and how it then does with fewer."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.dealing import Dealing
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 60  # displacements for a VM of a host that is being emptied
_MOST_FAILURES = 6  # hosts in a row that could not be emptied
_REACHABLE_LOAD = 0.95  # of the hosts' limits: a first deal seldom gets nearer
_MOST_FAILED_TRADES, _MOST_MISSES = 50, 20  # trades in a row; small VMs that do not fit in one
_EVENING_ROUNDS = 4


class HostChoice:
    """Judges hosts by their totals, with the load at the cloud's busiest times as a resource."""

    def __init__(self, dealing: Dealing) -> None:
        problem, self._dealing = dealing.problem, dealing
        homeless, is_usable = dealing.home == NOWHERE, np.asarray(problem.allowed.any(axis=0))
        held = np.column_stack((problem.load(dealing.home), dealing.busy_hosts))
        spare = np.maximum(_REACHABLE_LOAD * dealing.loads.load.limits - dealing.busy_hosts, 0)
        self._is_usable = is_usable
        self._offered = held + np.column_stack((problem.free, spare)) * is_usable[:, None]
        self._needed = held.sum(axis=0)
        self._needed += np.append(
            problem.demand[homeless].sum(axis=0), dealing.busy[homeless].sum()
        )

    def carry_the_load(self, hosts: model.Bools) -> bool:
        return bool(hosts @ self._offered[:, -1] >= self._needed[-1])

    def best_first(self, devices: model.Ints, ties: model.Ints) -> model.Ints:
        """Order the hosts by the share of the need that they cover, for their cost.

        Those with scarce ``devices`` come after the others, and those that take no VM last.
        """
        is_common = (self._needed > 0) & (np.median(self._offered, axis=0) > 0)
        covered = self._offered[:, is_common] / self._needed[is_common]
        value = covered.min(axis=1, initial=1) / (self._dealing.problem.costs + 1e-3)
        return np.lexsort(
            (ties, -np.round(value / max(value.max(), 1e-12), 2), devices > 0, ~self._is_usable)
        )

    def fewest(self, kept: model.Bools, order: model.Ints, heeds_load: bool = True) -> model.Bools:
        """Add hosts to ``kept``, in their order, each if it has something that is still lacking."""
        kept, lacking = kept.copy(), self._needed - kept @ self._offered
        lacking[-1] *= heeds_load
        for host in order[~kept[order]].tolist():
            if self._offered[host, lacking > 0].any():
                kept[host] = True
                lacking -= self._offered[host]
        return kept


def take_off_hot_hosts(dealing: Dealing) -> None:
    """Take VMs that are not at home off each host, until it is within its limit."""
    loads = dealing.loads
    for host in np.flatnonzero(loads.over()).tolist():
        while len(vms := np.flatnonzero((dealing.host_of == host) & (dealing.home != host))):
            relief = loads.relief(vms, host)
            if relief is None:
                break
            dealing.send(vms.item((relief * relief / dealing.size[vms]).argmax()), NOWHERE)


def trade_large_for_small(dealing: Dealing, budget: Budget) -> None:
    """Where not all VMs fit, leave out a large one if two or more others then take its place."""
    waiting = dealing.largest_first(np.flatnonzero(dealing.host_of == NOWHERE))[::-1]
    failures = 0
    for large in dealing.largest_first(np.flatnonzero(dealing.host_of != NOWHERE)):
        if len(waiting) < 2 or failures > _MOST_FAILED_TRADES or budget.expired:
            break
        mark, host, misses = dealing.mark(), dealing.host_of.item(large), 0
        dealing.send(large, NOWHERE)
        for vm in waiting:
            if dealing.takes(vm, host):
                dealing.send(vm, host)
            elif (misses := misses + 1) > _MOST_MISSES:
                break
        left = [vm for vm in waiting if dealing.host_of[vm] == NOWHERE]
        if len(left) + 1 < len(waiting):
            waiting, failures = left, 0
        else:
            dealing.undo(mark)
            failures += 1
    for vm in dealing.largest_first(np.flatnonzero(dealing.host_of == NOWHERE))[::-1]:
        if budget.expired:
            return
        dealing.place(vm, budget)


def empty_hosts(
    dealing: Dealing,
    may_empty: Callable[[], model.Bools],
    least_cost: int,
    budget: Budget,
    accept: Callable[[], bool] = lambda: True,
    prices: model.Ints | None = None,
) -> None:
    """Empty hosts, until their cost is down to ``least_cost`` or several in a row resist.

    Those with the lowest ``prices`` for their cost come first: by default, those that hold least.
    """
    problem, failures = dealing.problem, 0
    tried = np.zeros_like(dealing.is_open)
    while failures < _MOST_FAILURES and not budget.expired:
        hosts = np.flatnonzero(dealing.is_open & may_empty() & ~tried & (problem.costs > 0))
        if not len(hosts) or problem.costs @ dealing.is_open <= least_cost:
            return
        held = np.bincount(dealing.host_of + 1, dealing.size, problem.host_count + 1)[1:]
        host = hosts.item(
            ((held if prices is None else prices)[hosts] / problem.costs[hosts]).argmin()
        )
        tried[host] = True
        if _has_room_without(dealing, host):
            failures = 0 if dealing.empty(host, _PATIENCE, budget, accept) else failures + 1


def even_out(dealing: Dealing, vms: model.Ints, budget: Budget) -> None:
    """Share the load out evenly, which leaves each host a margin for what the past did not show."""
    for _ in range(_EVENING_ROUNDS):
        if not dealing.even_out(vms, budget):
            return


def _has_room_without(dealing: Dealing, host: int) -> bool:
    spare = dealing.room @ dealing.is_open - dealing.room[:, host]
    return bool((dealing.problem.demand[dealing.vms_on(host)].sum(axis=0) <= spare).all())
