"""The cheap ranking: the tightest host in use, else the largest empty one."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model


def order(
    free: model.Ints, in_use: model.Bools, demand: model.Ints, tiers: model.Ints | None = None
) -> model.Ints:
    """Order all hosts for one VM: those with room first, then by ``tiers``, then by fit."""
    tiers = np.zeros(len(free), dtype=np.int64) if tiers is None else tiers
    return np.lexsort((misfit(free, in_use, demand), tiers, (free < demand).any(axis=1)))


def misfit(free: model.Ints, in_use: model.Bools, demand: model.Ints) -> model.Floats:
    """Score the hosts that have room, the best lowest.

    A host in use scores the sum of its free shares. An empty one scores more than any of those,
    and less the larger the product of its shares is. Only resources that the VM needs count.
    """
    total, volume = np.zeros(len(free)), np.ones(len(free))
    for resource in np.flatnonzero(demand):
        share = free[:, resource] / free[:, resource].max(initial=1)
        total += share
        volume *= share
    return np.where(in_use, total, len(demand) + 2 - volume)
