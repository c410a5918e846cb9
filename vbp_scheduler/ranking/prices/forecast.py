"""Price free space by the pattern LP, over several futures at once.

The LP packs a forecast, drawn from the recent mix, on the hosts as they are now. Its duals price
each flavor, and a free space is worth the dearest set of flavors that fits in it.

No one forecast will do. A short one spends the best hosts on whatever comes first. One that fills
the fleet knows which resources and hosts will be scarce, but it needs every host, so it sees no
harm in opening a tiny one. The values are therefore averaged over a ladder of horizons.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.prices import grid, items, values
from vbp_scheduler.ranking.prices.mix import Mix
from vbp_scheduler.solvers import kinds, packing, rows
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import pattern_lp

# Parts of the room that is left. Short ones save hosts now; long ones save them later.
_HORIZONS = (1 / 16, 1 / 4, 1 / 2)
# The same where the peak is known, as multiples of the room until then. Stopping short of the
# truth costs more hosts than going past it.
_HORIZONS_TO_PEAK = (1 / 4, 1, 4)
_LEAST_TO_PEAK = 0.1  # of the room that is left, once the expected peak is near or past
# How many times as far the forecast looks back as ahead: steadier, against slower to see a change.
_MEMORY = 100
# A refusal costs as much as running this many of the largest flavor: fewer refusals, against hosts.
_REFUSAL = 3.0
# These three buy more exact prices with time in the request that refreshes them.
_MOST_HOST_KINDS = 250
_MOST_ROUNDS = 25
_GAP = 3e-4
# The LP counts whole VMs and hosts; in thousandths, a forecast can hold part of a rare flavor.
_PARTS = 1000


def appraise(mix: Mix, batch: Batch, peak: float | None, budget: Budget) -> values.Values | None:
    """Return None if no flavor has room, or if time runs out before there is any price."""
    problem, capacity = batch.problem, batch.hosts.capacity
    shares = mix.shares()
    space = _grid(mix.sizes, shares, capacity)
    goods = items.of_flavors(space, mix.sizes, shares)
    free, whole = space.cells(problem.free), space.cells(capacity)
    is_open = packing.copies_that_fit(free[:, None], goods.sizes).sum(axis=1) > 0
    if not is_open.any():
        return None
    room = free[is_open].sum(axis=0)
    vms_left = goods.vms_in(room, shares)
    load = max(1 - vms_left / goods.vms_in(whole.sum(axis=0), shares), 0.0)
    costs = (batch.hosts.relative_cost * ~problem.in_use)[is_open]
    hosts, counts = _sample(np.column_stack((free[is_open], problem.in_use[is_open], costs)))
    lp = pattern_lp.PatternLP(
        _kinds(goods.sizes, free[is_open][hosts], problem.in_use[is_open][hosts], counts),
        host_costs=costs[hosts],
        penalty=_refusal_cost(goods.sizes, whole.mean(axis=0)),
    )
    horizons, tables = _horizons(load, peak), []
    for horizon in horizons:
        expected = mix.shares(_MEMORY * horizon * vms_left)
        wanted = goods.counts(expected) * horizon * goods.vms_in(room, expected)
        lp.set_counts(np.ceil(wanted * _PARTS).astype(np.int64), lp.hosts_left)
        if (prices := _prices(lp, budget)) is None:
            break
        tables.append(values.best_fillings(space.shape, goods.sizes, prices))
    tables += tables[-1:] * (len(horizons) - len(tables))
    return values.Values(space, np.stack(tables, axis=-1)) if tables else None


def _horizons(load: float, peak: float | None) -> Sequence[float]:
    if peak is None:
        return _HORIZONS
    to_peak = max((peak - load) / max(1 - load, 1e-9), _LEAST_TO_PEAK)
    return [min(multiple * to_peak, 1) for multiple in _HORIZONS_TO_PEAK]


def _grid(sizes: model.Ints, shares: model.Floats, capacity: model.Ints) -> grid.Grid:
    volume = shares * (sizes / np.maximum(capacity.sum(axis=0), 1)).max(axis=1)
    typical, _ = _sample(capacity)
    return grid.fit(sizes, volume, capacity[np.union1d(typical, capacity.argmax(axis=0))])


def _kinds(
    sizes: model.Ints, free: model.Ints, in_use: model.Bools, counts: model.Ints
) -> kinds.Kinds:
    """State the hosts for the LP, with no VMs yet."""
    limits = packing.copies_that_fit(free[:, None], sizes)
    no_vms = np.zeros(len(sizes), dtype=np.int64)
    return kinds.Kinds(sizes, no_vms, free, counts * _PARTS, in_use, limits)


def _refusal_cost(sizes: model.Ints, host: model.Floats) -> model.Floats:
    """Say what refusing each item costs, in hosts. Room for large ones is the reserve's task."""
    largest = (sizes / np.maximum(host, 1e-9)).max()
    return np.full(len(sizes), _REFUSAL / max(int(1 / largest), 1))


def _prices(lp: pattern_lp.PatternLP, budget: Budget) -> model.Floats | None:
    """Return the prices that proved the most, after a counted number of rounds."""
    best = None
    for each in itertools.islice(lp.rounds(budget), _MOST_ROUNDS):
        if best is None or each.bound > best.bound:
            best = each
        if each.objective - best.bound <= _GAP * max(each.objective, _PARTS):
            break
    return None if best is None else best.prices


def _sample(hosts: model.Ints | model.Floats) -> tuple[model.Ints, model.Ints]:
    """Return rows that stand for all, and for how many each: their equals, or their neighbours."""
    first, kind = rows.distinct(hosts)
    counts = np.bincount(kind)
    if len(first) <= _MOST_HOST_KINDS:
        return first, counts
    weight = (counts / len(hosts) + 1 / len(first)) / 2  # a rare kind counts for something too
    run = ((np.cumsum(weight) - weight) * _MOST_HOST_KINDS).astype(np.int64)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    middles = (starts + np.append(starts[1:], len(first))) // 2
    return first[middles], np.add.reduceat(counts, starts)
