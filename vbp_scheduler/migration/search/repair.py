"""Remove a candidate's overload by shifting and swapping the VMs that move anyway.

Each (resource, host) has a weight, which rises while no step lowers the weighted overload. That
pushes a stubborn excess on to other hosts until it finds free space.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.solvers.budget import Budget

_NOBODY = -1
# Steps look at a sample of this many VMs and hosts, so that their cost does not grow with a cloud.
_SAMPLE = 600
_WEIGHT_GROWTH = 1.5
_SECONDS_PER_STEP = 6e-4
_SHIFT_TRIES = 8  # for each host. More save a host now and then, when time is up already


def repair(candidate: Candidate, rng: np.random.Generator, patience: int, budget: Budget) -> bool:
    """Return whether all overload is gone. Give up after ``patience`` steps without progress."""
    unit = candidate.drain.unit
    weights = np.repeat(unit[:, None], len(candidate.kept), axis=1)
    moved, kept = candidate.moved, np.flatnonzero(candidate.kept)
    least, idle_steps = np.inf, 0
    while len(overloaded := candidate.overloaded):
        excess = -(unit @ np.minimum(candidate.room[:, overloaded], 0)).sum()
        least, idle_steps = (excess, 0) if excess < least else (least, idle_steps + 1)
        if budget.expired:
            return _shift_only(candidate)
        if idle_steps > patience:
            return False
        host = overloaded[rng.integers(len(overloaded))]
        budget.spend(_SECONDS_PER_STEP)
        if not _relieve(candidate, host, weights, _sample(moved, rng), _sample(kept, rng)):
            weights[candidate.room[:, host] < 0, host] *= _WEIGHT_GROWTH
            if weights[:, host].max() > 1e100:
                return False
    return True


def _shift_only(candidate: Candidate) -> bool:
    """With no time to search, shift VMs only to where they fit as they are."""
    demand, unit = candidate.drain.problem.demand, candidate.drain.unit
    for host in candidate.overloaded.tolist():
        vms = candidate.incoming(host)
        relief = np.minimum(demand[vms], np.maximum(-candidate.room[:, host], 0)) @ unit
        for vm in vms[np.lexsort((demand[vms] @ unit, -relief))][:_SHIFT_TRIES].tolist():
            if (demand[vm] * (candidate.room[:, host] < 0)).any():
                fits = (demand[vm][:, None] <= candidate.room).all(axis=0) & candidate.may_take(vm)
                if fits.any():
                    candidate.send(vm, int(fits.argmax()))
    return not len(candidate.overloaded)


def _sample(items: model.Ints, rng: np.random.Generator) -> model.Ints:
    return items if len(items) <= _SAMPLE else items[rng.integers(len(items), size=_SAMPLE)]


def _relieve(
    candidate: Candidate, host: int, weights: model.Floats, partners: model.Ints, hosts: model.Ints
) -> bool:
    """Make the best swap of an incoming VM with a partner, or shift to one of ``hosts``."""
    demand = candidate.drain.problem.demand
    incoming = candidate.incoming(host)
    if not len(incoming):
        return False
    partners = partners[
        candidate.may_join(partners, host) & (candidate.destination[partners] != STAYS)
    ]
    # A shift is a swap with nobody.
    others = np.concatenate((hosts, candidate.destination[partners]))
    returned = np.concatenate((np.zeros_like(candidate.room[:, hosts]), demand[partners].T), axis=1)
    partners = np.concatenate((np.full(len(hosts), _NOBODY), partners))

    change = np.zeros((len(incoming), len(others)))
    for k, (room, weight) in enumerate(zip(candidate.room, weights)):
        sent = demand[incoming, k, None] - returned[k]
        here, there = room[host], room[others]
        change += weight[host] * (min(here, 0) - np.minimum(here + sent, 0))
        change += weight[others] * (np.minimum(there, 0) - np.minimum(there - sent, 0))
    for row, vm in zip(change, incoming):
        row[~candidate.may_take(vm)[others] | (others == host)] = np.inf

    chosen, choice = np.unravel_index(change.argmin(), change.shape)
    if change[chosen, choice] >= -1e-9:
        return False
    candidate.send(incoming[chosen], others[choice])
    if partners[choice] != _NOBODY:
        candidate.send(partners[choice], host)
    return True
