"""Price free space by the pattern LP, over several futures at once.

The LP packs a forecast, drawn from the recent mix, on the hosts as they are now. Its duals price
each flavor, and a free space is worth the dearest set of flavors that fits in it.

No one forecast will do. A short one spends the large hosts on whatever comes first; one that fills
the fleet needs every host, so it sees no harm in opening a small one. The values are therefore
averaged over horizons, from a few hosts to the whole fleet.
"""

from __future__ import annotations

import itertools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import grid, items, values
from vbp_scheduler.ranking.mix import Mix
from vbp_scheduler.solvers import kinds, packing, pattern_lp, rows
from vbp_scheduler.solvers.budget import Budget

K = dict(
    hi=0.5,
    n=5,
    al=1.0,
    M0=3.0,
    M=0.0,
    Mp=2,
    rounds=25,
    tol=0.003,
    hk=250,
    top=3.0,
    pw=2.0,
    mem=1.0,
    jit=1,
    over=1.0,
)
_GOLDEN = 0.6180339887
# The LP counts whole VMs and hosts; in thousandths, a forecast can hold part of a rare flavor.
_PARTS = 1000


def appraise(
    mix: Mix, problem: model.Problem, capacity: model.Ints, turn: int, budget: Budget
) -> values.Values | None:
    """Return None if time runs out. Each ``turn`` tries horizons between those of the last."""
    shares = mix.shares()
    volume = shares * (mix.sizes / np.maximum(capacity.sum(axis=0), 1)).max(axis=1)
    shapes = sample(capacity, np.zeros(len(capacity)))[0]
    shapes = np.vstack((capacity[shapes], capacity[capacity.argmax(axis=0)]))
    space = grid.fit(mix.sizes, volume, shapes)
    goods = items.of_flavors(space, mix.sizes, shares)
    free = space.cells(problem.free)
    is_open = (free[:, None] >= goods.sizes).all(axis=2).any(axis=1)
    if not is_open.any():
        return None
    free, in_use = free[is_open], problem.in_use[is_open]
    hosts, host_counts = sample(free, in_use)
    limits = packing.copies_that_fit(free[hosts, None], goods.sizes)
    nothing = np.zeros(len(goods.sizes), dtype=np.int64)
    whole = space.cells(capacity).mean(axis=0)
    room = free.sum(axis=0)
    load = 1 - _filling(room, goods, shares) / _filling(whole * len(capacity), goods, shares)
    load = max(load, 0.01)
    lp = pattern_lp.PatternLP(
        kinds.Kinds(goods.sizes, nothing, free[hosts], host_counts * _PARTS, in_use[hosts], limits),
        penalty=(K["M0"] + K["M"] * load ** K["Mp"])
        / max(int(1 / (goods.sizes / np.maximum(whole, 1e-9)).max()), 1),
    )
    tables = np.zeros((2, *space.shape))
    for part, weight in _horizons(load, turn):
        vms = part * _filling(room, goods, shares)
        wanted = mix.shares(vms * K["mem"])
        wanted = goods.counts(wanted) * part * _filling(room, goods, wanted)
        lp.set_counts(np.ceil(wanted * _PARTS).astype(np.int64), lp.hosts_left)
        prices = _prices(lp, budget)
        if prices is None:
            return None
        worth = values.best_fillings(space.shape, goods.sizes, prices)
        tables[0] += weight * worth
        tables[1] += weight * np.maximum(worth, 1)
    return values.Values(space, tables)


def _filling(room, goods, shares):
    need = goods.counts(shares) @ goods.sizes
    return float((np.maximum(room, 1)[need > 0] / need[need > 0]).min())


def _horizons(load, turn):
    n = K["n"] - 1
    shift = (0.5 + turn * _GOLDEN * K["jit"]) % 1
    parts = np.append(K["hi"] * K["pw"] ** (np.arange(n) + shift - n + 0.5), K["over"])
    weights = np.append(np.ones(n), K["top"] * load ** K["al"])
    return zip(parts, weights / weights.sum())


def _prices(lp, budget):
    best = None
    for each in itertools.islice(lp.rounds(budget), K["rounds"]):
        if best is None or each.bound > best.bound:
            best = each
        if each.objective - best.bound <= K["tol"] * max(each.objective, _PARTS):
            break
    return None if best is None else best.prices


def sample(free: model.Ints, in_use: model.Bools) -> tuple[model.Ints, model.Ints]:
    """Return hosts that stand for all, and for how many each: equal hosts, or else neighbours."""
    first, kind = rows.distinct(np.column_stack((free, in_use)))
    counts = np.bincount(kind)
    if len(first) <= K["hk"]:
        return first, counts
    weight = counts / len(free) + 1 / len(first)  # a rare kind of host counts for something too
    run = ((np.cumsum(weight) - weight) * K["hk"] / 2).astype(np.int64)
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    middles = (starts + np.append(starts[1:], len(first))) // 2
    return first[middles], np.add.reduceat(counts, starts)
