"""Raise a count by integer programming. It tells in small clouds, where each VM is a large share.

The program chooses each host's new VMs, and restarts the VMs of only a few outages. ``reserve``
serves the others, and those that it needs more room for join the program.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.capacity import reserve
from vbp_scheduler.capacity.outages import Outages
from vbp_scheduler.solvers import highs
from vbp_scheduler.solvers.budget import Budget

# More of either would raise a count in somewhat larger clouds, at seconds for each flavor.
_MOST_VARIABLES = 1500
_MOST_NODES = 200


def improve(
    proof: Outages, flavor: reserve.Flavor, placed: model.Ints, budget: Budget
) -> model.Ints:
    """Return new VMs for each host: as many in all as ``placed`` has, or more."""
    if proof.stay_empty or not proof.listed:
        return placed
    chosen: list[int] = []
    wish: model.Ints | None = flavor.room * ~proof.cloud.closed
    while wish is not None and wish.sum() > placed.sum() and not budget.expired:
        served, costliest = reserve.most_placed(proof, flavor, wish, served=chosen)
        placed = max(placed, served, key=np.sum)
        if costliest is None:
            break
        chosen.append(costliest)
        wish = _most(proof, flavor, chosen, int(placed.sum()) + 1, budget)
    return placed


def _most(
    proof: Outages, flavor: reserve.Flavor, chosen: Sequence[int], least: int, budget: Budget
) -> model.Ints | None:
    """Place at least ``least`` new VMs, such that the chosen outages are served."""
    cloud, size = proof.cloud, proof.cloud.size
    if size * ((proof.count[chosen] > 0).sum() + len(chosen)) > _MOST_VARIABLES:
        return None
    hosts, free = np.arange(size), np.maximum(cloud.restarts.free, 0).ravel()
    each_host, all_hosts = sparse.identity(size), np.ones((1, size))
    # Variables: the new VMs of each host; then, by outage and lot, the VMs that each host restarts.
    blocks: list[list[object]] = [[all_hosts] + [None] * len(chosen)]
    lower: list[npt.ArrayLike] = [[least]]
    upper: list[npt.ArrayLike] = [[highs.INFINITY]]
    most = [flavor.room * ~cloud.closed]
    for column, outage in enumerate(chosen):
        counts = proof.count[outage]
        lots, counts = proof.lot[outage, counts > 0], counts[counts > 0]
        limits = cloud.limits(proof.row[lots], proof.group[lots], hosts)
        most += list(np.vstack((limits, flavor.room)) * proof.takers(outage))
        demands = np.vstack((proof.demand[lots], flavor.demand))
        failing = np.zeros((len(demands), size))
        failing[-1, list(proof.listed[outage].failed)] = -1
        all_restart = sparse.kron(sparse.identity(len(demands)), all_hosts)
        loads = [sparse.kron(each_host, demand[:, None]) for demand in demands]
        for of_new, of_restarted in ((failing, all_restart), (loads[-1], sparse.hstack(loads))):
            row = [of_restarted if other == column else None for other in range(len(chosen))]
            blocks.append([of_new, *row])
        lower += [[*counts, 0], np.full(len(free), -highs.INFINITY)]
        upper += [[*counts, 0], free]

    matrix = sparse.bmat([[b if b is None else sparse.coo_array(b) for b in row] for row in blocks])
    low, high = np.concatenate(lower), np.concatenate(upper)
    program = highs.Program(low, high, mip_max_nodes=_MOST_NODES)
    cost = -1.0 * (np.arange(matrix.shape[1]) < size)
    program.add_columns(cost, matrix, np.concatenate(most), integer=True)
    values = program.solve(budget).values
    if values is None:
        return None
    values = np.round(values)
    sums = matrix @ values  # HiGHS has tolerances, and a host has none
    return values[:size].astype(np.int64) if ((low <= sums) & (sums <= high)).all() else None
