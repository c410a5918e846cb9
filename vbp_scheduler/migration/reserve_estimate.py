"""Estimate, by volume, how many hosts stay on if some are in use and whole racks may fail.

This only guides ``levelling``. What a plan says about failover always comes from the proof.

A *pool* is the set of hosts that suit many VMs, such as a zone, or all hosts. A domain's *level* in
a pool is the size of its hosts in use there. The reserve must replace the highest levels.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.failover import standby_order
from vbp_scheduler.failover.evacuation import Evacuation

# Hosts are a pool only if this share of the load can restart nowhere else.
_LEAST_SHARE = 0.02
_MOST_POOLS = 24
_HALVINGS = 30


class ReserveEstimate:
    """``pools`` has a row of hosts for each pool: first all hosts, then pools that share none."""

    def __init__(self, evacuation: Evacuation, failures: int, costs: model.Ints) -> None:
        self.domains, self._failures, self._costs = evacuation.domains, failures, costs
        self._usable = evacuation.takes_vms
        self.size = standby_order.host_sizes(evacuation.capacity, evacuation.load.sum(axis=0))
        self.efficiency = self.size / np.maximum(costs, 1e-9)
        self.pools, self._bound_share = _pools(evacuation)

    def levels(self, in_use: model.Bools) -> model.Floats:
        """Return a row for each pool, with the level of each domain."""
        sizes = self.pools * (self.size * in_use)
        return np.array([np.bincount(self.domains.of_host, s, len(self.domains)) for s in sizes])

    def even_levels(self, in_use: model.Bools) -> model.Floats:
        """Return each pool's lowest level up to which its domains hold the load and the reserve."""
        most, needed = self.levels(self._usable | in_use), self.levels(in_use).sum(axis=1)
        low, high = np.zeros(len(most)), most.max(axis=1)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            on = np.minimum(most, middle[:, None])
            holds = on.sum(axis=1) - self._highest(on) * self._bound_share >= needed
            low, high = np.where(holds, low, middle), np.where(holds, middle, high)
        return high

    def weights(self, levels: model.Floats) -> model.Floats:
        """Say how much each pool's highest levels add to the reserve.

        Each zone needs standby hosts of its own, which also serve the VMs that may go anywhere. So
        either the zones count, or the pool of all hosts does.
        """
        reserves = self._highest(levels) * self._bound_share
        is_all = np.arange(len(reserves)) == 0
        return self._bound_share * (is_all if reserves[0] > reserves[1:].sum() else ~is_all)

    def cost(self, in_use: model.Bools, levels: model.Floats | None = None) -> float:
        """Return the cost of the hosts in use and the standby hosts, perhaps at other levels."""
        levels = self.levels(in_use) if levels is None else levels
        reserve = self._highest(levels) @ self.weights(levels)
        idle = np.flatnonzero(self._usable & ~in_use)
        idle = standby_order.in_order(self.domains, self.size, in_use, idle)
        sizes, costs = (np.append(0, np.cumsum(each[idle])) for each in (self.size, self._costs))
        return float(self._costs @ in_use + np.interp(reserve, sizes, costs))

    def _highest(self, levels: model.Floats) -> model.Floats:
        """Add up, for each pool, the highest levels of as many domains as may fail."""
        return np.sort(levels, axis=1)[:, -self._failures :].sum(axis=1)


def _pools(evacuation: Evacuation) -> tuple[model.Bools, model.Floats]:
    """Return the pools, and the share of each one's load that can restart only inside it."""
    allowed, vms = evacuation.allowed, np.flatnonzero(evacuation.to_restart)
    volume = evacuation.demand[vms] @ (1 / np.maximum(evacuation.load.sum(axis=0), 1))
    of_row = np.bincount(evacuation.allowed_row[vms], volume, len(allowed)) * allowed.any(axis=1)
    on_host = np.bincount(evacuation.host_of[vms], volume, allowed.shape[1])
    pools, shares = [np.ones(allowed.shape[1], dtype=bool)], [1.0]
    unclaimed = pools[0].copy()
    for hosts in allowed[np.argsort(-of_row, kind="stable")[:_MOST_POOLS]]:
        bound = of_row[~allowed[:, ~hosts].any(axis=1)].sum()
        is_narrow = on_host @ hosts < (1 - _LEAST_SHARE) * volume.sum()
        if is_narrow and unclaimed[hosts].all() and bound > _LEAST_SHARE * volume.sum():
            pools.append(hosts)
            shares.append(bound / max(on_host @ hosts, bound))
            unclaimed &= ~hosts
    return np.array(pools), np.array(shares)
