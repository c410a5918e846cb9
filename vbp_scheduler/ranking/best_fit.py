"""Best fit, the fallback ranking: the fullest host in use, or else the largest empty one."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model


def order(
    free: model.Ints, in_use: model.Bools, demand: model.Ints, tiers: model.Ints | None = None
) -> model.Ints:
    """Return all hosts, the best for one VM first: those with room, by ``tiers``, then by fit."""
    tiers = np.zeros(len(free), dtype=np.int64) if tiers is None else tiers
    return np.lexsort((misfit(free, in_use, demand), tiers, (free < demand).any(axis=1)))


def misfit(free: model.Ints, in_use: model.Bools, demand: model.Ints) -> model.Floats:
    """Score how badly a VM fits each host. The lowest is best; hosts without room are not marked.

    A host's share of a resource is its free amount over the largest free amount of any host. Only
    resources that the VM needs count. A host in use scores the sum of its shares. An empty host
    scores the number of resources, plus 2, less the product of its shares, which is always more.

    Example: a host in use has 4 vCPUs and 16 GB free, and an empty host 16 vCPUs and 32 GB. The
    first scores 4/16 + 16/32 = 0.75, and the second 2 + 2 - 1 * 1 = 3.
    """
    total, volume = np.zeros(len(free)), np.ones(len(free))
    for resource in np.flatnonzero(demand):
        share = free[:, resource] / free[:, resource].max(initial=1)
        total += share
        volume *= share
    return np.where(in_use, total, len(demand) + 2 - volume)
