"""Raise a count by integer programming. That matters in small clouds, where each VM counts.

The program chooses each host's new VMs, and restarts the VMs of only a few scenarios. ``filling``
makes room for the others. The one that needs the most room is added, and the program solved again.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.capacity import filling
from vbp_scheduler.capacity.filling import NewFlavor
from vbp_scheduler.capacity.scenario_lists import ScenarioList
from vbp_scheduler.solvers import highs
from vbp_scheduler.solvers.budget import Budget

# More of either would raise a count in somewhat larger clouds, at seconds for each flavor.
_MOST_VARIABLES = 1500
_MOST_NODES = 200


def improve(
    scenarios: ScenarioList, flavor: NewFlavor, placed: model.Ints, budget: Budget
) -> model.Ints:
    """Return new VMs for each host: as many in all as ``placed`` has, or more."""
    if scenarios.round_of is not None or not scenarios.table.scenarios:
        return placed
    chosen: list[int] = []
    proposal: model.Ints | None = flavor.room * ~scenarios.present.closed
    while proposal is not None and proposal.sum() > placed.sum() and not budget.expired:
        served, costliest = filling.most_placed(scenarios, flavor, proposal, served=chosen)
        placed = max(placed, served, key=np.sum)
        if costliest is None:
            break
        chosen.append(costliest)
        proposal = _most(scenarios, flavor, chosen, int(placed.sum()) + 1, budget)
    return placed


def _most(
    scenarios: ScenarioList, flavor: NewFlavor, chosen: Sequence[int], least: int, budget: Budget
) -> model.Ints | None:
    """Place at least ``least`` new VMs, such that the chosen scenarios have restart plans."""
    table, evacuation, size = scenarios.table, scenarios.present.evacuation, len(flavor.room)
    if size * ((table.count[chosen] > 0).sum() + len(chosen)) > _MOST_VARIABLES:
        return None
    hosts, free = np.arange(size), evacuation.free.ravel()
    each_host, all_hosts = sparse.identity(size), np.ones((1, size))
    new_limits = flavor.room * evacuation.allowed[evacuation.allowed_row[flavor.vm]]
    # Variables: the new VMs of each host. Then, for each scenario and each kind of VM with the new
    # flavor last, the VMs that each host restarts.
    blocks: list[list[object]] = [[all_hosts] + [None] * len(chosen)]
    lower: list[npt.ArrayLike] = [[least]]
    upper: list[npt.ArrayLike] = [[highs.INFINITY]]
    most = [flavor.room * ~scenarios.present.closed]

    def add_rows(scenario: int, of_new_vms: object, of_restarts: object) -> None:
        blocks.append([of_new_vms, *(of_restarts if s == scenario else None for s in chosen)])

    for scenario in chosen:
        kinds, counts = table.vms_of(scenario)
        limits = table.kinds.limits(kinds, hosts)
        most += list(np.vstack((limits, new_limits)) * scenarios.usable_hosts(scenario))
        demands = np.vstack((table.kinds.demand[kinds], evacuation.demand[flavor.vm]))

        # Every VM of the failed domains restarts.
        failing = np.zeros((len(demands), size))
        failing[-1, evacuation.domains.hosts_in(table.scenarios[scenario].failed)] = -1
        add_rows(scenario, failing, sparse.kron(sparse.identity(len(demands)), all_hosts))
        lower.append([*counts, 0])
        upper.append([*counts, 0])

        # No host is over capacity.
        loads = [sparse.kron(each_host, demand[:, None]) for demand in demands]
        add_rows(scenario, loads[-1], sparse.hstack(loads))
        lower.append(np.full(len(free), -highs.INFINITY))
        upper.append(free)

        # Unequal members of an anti-affinity group share its limit.
        groups = np.append(table.kinds.group_of[kinds], model.NO_GROUP)
        for group in sorted(set(groups.tolist()) - {model.NO_GROUP}):
            if (is_member := groups == group).sum() > 1:
                add_rows(scenario, None, sparse.kron(1.0 * is_member[None], each_host))
                lower.append(np.full(size, -highs.INFINITY))
                upper.append(limits[is_member[:-1]].max(axis=0))

    matrix = sparse.bmat([[b if b is None else sparse.coo_array(b) for b in row] for row in blocks])
    low, high = np.concatenate(lower), np.concatenate(upper)
    program = highs.Program(low, high, mip_max_nodes=_MOST_NODES)
    cost = -1.0 * (np.arange(matrix.shape[1]) < size)
    program.add_columns(cost, matrix, np.concatenate(most), integer=True)
    values = program.solve(budget).values
    if values is None:
        return None
    values = np.round(values)
    sums = matrix @ values  # checked exactly, since HiGHS accepts small violations
    return values[:size].astype(np.int64) if ((low <= sums) & (sums <= high)).all() else None
