"""Give the VMs of a wave's hosts their destinations, in a ``Candidate``.

``order`` lists the hosts that may take VMs, those to fill first at the front. Each function that
places VMs returns those for which it found no host.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.search import repair
from vbp_scheduler.solvers import first_fit
from vbp_scheduler.solvers.budget import Budget

_HOSTS_TRIED_FOR_EVICTION = 12
_FEW_HOSTS = 0.2  # VMs that suit less than this share of the hosts are placed first
_REPAIR_PATIENCE = 150
_SECONDS_PER_VM, _SECONDS_PER_VM_AND_HOST, _SECONDS_PER_EVICTION = 3e-5, 1e-8, 2e-4


def vms_of(candidate: Candidate, hosts: model.Ints) -> model.Ints:
    return np.flatnonzero(np.isin(candidate.drain.source, hosts))


def fill(
    candidate: Candidate,
    vms: model.Ints,
    order: model.Ints,
    budget: Budget,
    may_evict: bool = False,
    spreads: bool = False,
) -> model.Ints:
    """Fill as few of the first hosts as have the volume, or with ``spreads`` all of them.

    Each VM, largest first, goes to the one whose room has the greatest dot product with its size.
    That uses up all resources evenly. A VM that fits on none takes the first other host with room.
    """
    problem, order = candidate.drain.problem, order[candidate.kept[order]]
    if not len(vms) or not len(order):
        return vms
    total = problem.demand[vms].sum(axis=0)
    offered = np.cumsum(np.maximum(candidate.room[:, order], 0), axis=1)
    short = int((offered < total[:, None]).any(axis=0).sum())
    front = order if spreads else order[: short + 1]
    weights = 1 / np.maximum(offered[:, len(front) - 1], 1).astype(float) ** 2
    budget.spend(len(vms) * (_SECONDS_PER_VM + _SECONDS_PER_VM_AND_HOST * len(order)))

    left, hopeless = [], set()
    vms = _hardest_first(candidate, vms, order)
    for vm, kind in zip(vms.tolist(), map(bytes, first_fit.signatures(problem, vms))):
        demand, may, room = problem.demand[vm], candidate.may_take(vm), candidate.room
        takes = may & (demand[:, None] <= room).all(axis=0)
        if len(hosts := front[takes[front]]):
            candidate.send(vm, hosts[((demand * weights) @ room[:, hosts]).argmax()])
        elif len(hosts := order[takes[order]]):
            candidate.send(vm, hosts[0])
        elif not may_evict or kind in hopeless or not _evict_for(candidate, vm, order, budget):
            hopeless.add(kind)
            left.append(vm)
    return np.array(left, dtype=np.int64)


def host_by_host(candidate: Candidate, hosts: model.Ints, order: model.Ints) -> model.Ints:
    """Send all VMs of each host to one empty host, which keeps a tight packing as it is."""
    drain = candidate.drain
    empty = order[candidate.kept[order] & (drain.vm_counts[order] == 0)]
    empty = empty[np.argsort(drain.unit @ candidate.room[:, empty], kind="stable")]
    for host in hosts[np.argsort(-drain.load[hosts] @ drain.unit, kind="stable")].tolist():
        vms = drain.vms_of(host)
        takes = (drain.load[host][:, None] <= candidate.room[:, empty]).all(axis=0)
        takes &= drain.problem.allowed[drain.problem.allowed_row[vms]][:, empty].all(axis=0)
        if len(vms) and takes.any():
            destination, empty = empty[takes.argmax()], np.delete(empty, takes.argmax())
            for vm in vms.tolist():
                if candidate.may_take(vm)[destination]:
                    candidate.send(vm, destination)
    vms = vms_of(candidate, hosts)
    return vms[candidate.destination[vms] == STAYS]


def squeezed_in(
    candidate: Candidate, vms: model.Ints, rng: np.random.Generator, budget: Budget
) -> Candidate | None:
    """Return a copy in which the last VMs fit too, after swaps among all that move, or None."""
    trial, evicted = candidate.copy(), candidate.evicted
    spare = np.maximum(trial.room[:, trial.kept], 0).sum(axis=1)
    if (trial.drain.problem.demand[vms].sum(axis=0) > spare).any():
        return None
    # The search must not see the evicted VMs, for their order fits only with these destinations.
    trial.destination[evicted] = STAYS
    if not trial.send_all(vms) or not repair.repair(trial, rng, _REPAIR_PATIENCE, budget):
        return None
    trial.destination[evicted] = candidate.destination[evicted]
    return trial if not len(evicted) or sequence.fits(trial.drain.start(), trial.moves()) else None


def _hardest_first(candidate: Candidate, vms: model.Ints, order: model.Ints) -> model.Ints:
    problem = candidate.drain.problem
    vms = first_fit.largest_first(problem, vms)
    has_choice = problem.allowed[:, order].mean(axis=1) >= _FEW_HOSTS
    return vms[np.argsort(has_choice[problem.allowed_row[vms]], kind="stable")]


def _evict_for(candidate: Candidate, vm: int, order: model.Ints, budget: Budget) -> bool:
    """Place a VM where it lacks least, by moving some of that host's VMs into gaps.

    A wave can need thousands of these. ``make_room`` searches deeper, and takes far longer.
    """
    drain = candidate.drain
    hosts = order[candidate.may_take(vm)[order]]
    shortage = np.maximum(drain.problem.demand[vm][:, None] - candidate.room[:, hosts], 0)
    # A host whose own VMs are all gone, or too few, cannot help.
    could = (shortage <= drain.load[hosts].T).all(axis=0)
    lacks = np.where(could, drain.unit @ shortage, np.inf)
    for index in np.argsort(lacks, kind="stable")[: min(_HOSTS_TRIED_FOR_EVICTION, could.sum())]:
        budget.spend(_SECONDS_PER_EVICTION)
        host, before = hosts[index], candidate.evictions
        victims = _evict(candidate, host, shortage[:, index], order[order != host])
        fits = (drain.problem.demand[vm] <= candidate.room[:, host]).all()
        if fits and candidate.may_take(vm)[host]:
            candidate.send(vm, host)
            return True
        for victim in victims:
            candidate.send(victim, STAYS)
        candidate.evictions = before
    return False


def _evict(candidate: Candidate, host: int, shortage: model.Ints, order: model.Ints) -> list[int]:
    """Send a host's own VMs to the tightest gaps until the shortage ends, and return them."""
    demand, unit = candidate.drain.problem.demand, candidate.drain.unit
    own, victims = candidate.drain.vms_of(host), []
    own = own[candidate.destination[own] == STAYS]
    while shortage.any() and (demand[own].sum(axis=0) >= shortage).all():
        relief = np.minimum(demand[own], shortage) @ unit
        choice = np.lexsort((demand[own] @ unit, -relief))[0]
        vm, own = int(own[choice]), np.delete(own, choice)
        takes = candidate.may_take(vm) & (demand[vm][:, None] <= candidate.room).all(axis=0)
        if len(hosts := order[takes[order]]):
            candidate.send_next(vm, hosts[(unit @ candidate.room[:, hosts]).argmin()])
            shortage = np.maximum(shortage - demand[vm], 0)
            victims.append(vm)
    return victims
