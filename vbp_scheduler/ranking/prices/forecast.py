"""Compute the value of free room from the pattern LP, for several forecasts at once.

The LP packs a forecast of future VMs, drawn from the recent mix, on the hosts as they are now. Its
dual values are a price for each flavor. The value of a host's free room is the highest total price
of flavors that fit in it together.

No single forecast will do. A short one spends the best hosts on whatever comes first. One that
fills the cloud knows which resources and hosts will be scarce, but it needs every host, so it sees
no harm in opening a tiny one. Losses are therefore averaged over three *horizons*. A horizon is the
share of the remaining room that a forecast fills.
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

# Short horizons save hosts now, and long ones save hosts later.
_HORIZONS = (1 / 16, 1 / 4, 1 / 2)
# If the peak load is known, the horizons are these multiples of the room up to it. A forecast that
# is too short costs more hosts than one that is too long.
_HORIZONS_TO_PEAK = (1 / 4, 1, 4)
_MIN_TO_PEAK = 0.1  # the share of the remaining room to use when the peak is near or past
# A forecast looks back this many times as many VMs as it looks ahead. A higher value is steadier,
# and slower to see a change.
_LOOK_BACK = 100
# Refusing a boot costs as much as running this many VMs of the largest flavor. A higher value leads
# to fewer refusals and to more hosts in use.
_REFUSAL_COST = 3.0
# These three limit the time of the request that refreshes the prices, and so their accuracy.
_MAX_HOST_KINDS = 250
_MAX_ROUNDS = 25
_GAP = 3e-4
# The LP takes whole numbers. Counting VMs and hosts in thousandths lets a forecast hold a fraction
# of a VM of a rare flavor.
_PARTS = 1000


def compute_values(
    mix: Mix, batch: Batch, peak: float | None, budget: Budget
) -> values.SpaceValues | None:
    """Return the value of every amount of free room on the batch's hosts.

    ``peak`` is the load that the cloud is expected to reach, if known. The result is None if no
    flavor fits on any host, or if the budget runs out before there is any price.
    """
    problem, capacity = batch.problem, batch.hosts.capacity
    shares = mix.shares()
    space = _grid(mix.sizes, shares, capacity)
    lp_items = items.of_flavors(space, mix.sizes, shares)
    free, capacity_cells = space.cells(problem.free), space.cells(capacity)
    has_room = packing.copies_that_fit(free[:, None], lp_items.sizes).sum(axis=1) > 0
    if not has_room.any():
        return None
    room = free[has_room].sum(axis=0)
    vms_left = lp_items.vms_in(room, shares)
    load = max(1 - vms_left / lp_items.vms_in(capacity_cells.sum(axis=0), shares), 0.0)
    costs = (batch.hosts.relative_cost * ~problem.in_use)[has_room]
    hosts, counts = _sample(np.column_stack((free[has_room], problem.in_use[has_room], costs)))
    lp = pattern_lp.PatternLP(
        _kinds(lp_items.sizes, free[has_room][hosts], problem.in_use[has_room][hosts], counts),
        host_costs=costs[hosts],
        penalty=_refusal_cost(lp_items.sizes, capacity_cells.mean(axis=0)),
    )
    horizons, tables = _horizons(load, peak), []
    for horizon in horizons:
        expected = mix.shares(_LOOK_BACK * horizon * vms_left)
        wanted = lp_items.counts(expected) * horizon * lp_items.vms_in(room, expected)
        lp.set_counts(np.ceil(wanted * _PARTS).astype(np.int64), lp.hosts_left)
        if (prices := _prices(lp, budget)) is None:
            break
        tables.append(values.best_fillings(space.shape, lp_items.sizes, prices))
    tables += tables[-1:] * (len(horizons) - len(tables))
    return values.SpaceValues(space, np.stack(tables, axis=-1)) if tables else None


def _horizons(load: float, peak: float | None) -> Sequence[float]:
    """Return the horizons for a cloud at this load.

    Example: at a load of 0.6 with a peak of 0.8, half of the remaining room lies below the peak.
    The horizons are 1/4, 1 and 4 times that, but at most 1: 0.125, 0.5 and 1.
    """
    if peak is None:
        return _HORIZONS
    to_peak = max((peak - load) / max(1 - load, 1e-9), _MIN_TO_PEAK)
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
    """Return the cost of refusing each item, in hosts.

    It is the same for all items, because ``large_flavors`` keeps the room for large ones. If the
    largest item fills a quarter of an average host, it is 3 / 4.
    """
    largest = (sizes / np.maximum(host, 1e-9)).max()
    return np.full(len(sizes), _REFUSAL_COST / max(int(1 / largest), 1))


def _prices(lp: pattern_lp.PatternLP, budget: Budget) -> model.Floats | None:
    """Return the prices that gave the highest lower bound in a limited number of LP rounds."""
    best = None
    for result in itertools.islice(lp.rounds(budget), _MAX_ROUNDS):
        if best is None or result.bound > best.bound:
            best = result
        if result.objective - best.bound <= _GAP * max(result.objective, _PARTS):
            break
    return None if best is None else best.prices


def _sample(hosts: model.Ints | model.Floats) -> tuple[model.Ints, model.Ints]:
    """Return a few rows of ``hosts`` that represent all, and how many hosts each represents.

    Equal hosts share a row. If that leaves too many rows, similar hosts share one too.
    """
    first, kind = rows.distinct(hosts)
    counts = np.bincount(kind)
    if len(first) <= _MAX_HOST_KINDS:
        return first, counts
    weight = (counts / len(hosts) + 1 / len(first)) / 2  # so that rare kinds are represented too
    run = ((np.cumsum(weight) - weight) * _MAX_HOST_KINDS).astype(np.int64)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    middles = (starts + np.append(starts[1:], len(first))) // 2
    return first[middles], np.add.reduceat(counts, starts)
