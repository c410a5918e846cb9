"""Leave the resources that cannot run out away from a batch, so that they change no choice.

The ranking compares flavors with each other. If both have a disk of 60 GB, a flavor of 64 vCPUs
seems to hold only one of 2 vCPUs, and flavors that differ only in their disks count as different.
Both would change the prices of room, however much disk the hosts have.
"""

from __future__ import annotations

import dataclasses

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.prices.mix import FlavorHistory

# A resource is ample if each host has this many times what known flavors could use of it. With a
# lower margin, resources that a new flavor soon makes scarce would go without a price until then.
_MARGIN = 2


def without_ample_resources(batch: Batch, history: FlavorHistory) -> Batch:
    """Return the batch with only the resources that can run out. A plan for it fits the whole.

    Example: no flavor has more than 20 GB of disk for each vCPU. Disk is ample if every host has
    at least 2 * 20 GB free for each free vCPU.
    """
    hosts, problem = batch.hosts, batch.problem
    column = {name: index for index, name in enumerate(hosts.resources)}
    ample = {
        name
        for name, ratios in history.most_per_unit.items()
        if name in column
        and any(
            other in column and _outlasts(problem, column[name], column[other], ratio)
            for other, ratio in ratios.items()
        )
    }
    if ample:  # a scarce device matters even if it cannot run out: its hosts' room is held back
        ample -= {hosts.resources[index] for index in hosts.devices(problem.demand).columns}
    kept = [index for name, index in column.items() if name not in ample]
    if not (ample and kept):
        return batch
    problem = model.Problem(
        problem.free[:, kept],
        problem.demand[:, kept],
        problem.in_use,
        problem.allowed,
        problem.allowed_row,
        problem.groups,
        problem.given_costs,
    )
    hosts = dataclasses.replace(
        hosts,
        resources=tuple(hosts.resources[index] for index in kept),
        capacity=hosts.capacity[:, kept],
        free=hosts.free[:, kept],
        ample=frozenset(ample),
    )
    return Batch(problem, hosts, batch.own)


def _outlasts(problem: model.Problem, resource: int, other: int, ratio: float) -> bool:
    """Return whether ``other`` runs out first, if VMs take at most ``ratio`` for a unit of it."""
    free, demand, ratio = problem.free, problem.demand, _MARGIN * ratio
    if free.item(0, resource) < ratio * free.item(0, other):  # the usual answer, found quickly
        return False
    return bool(
        (free[:, resource] >= ratio * free[:, other]).all()
        and free[:, other].any()
        and (demand[:, resource] <= ratio * demand[:, other]).all()
    )
