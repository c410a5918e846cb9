"""How many more VMs of a flavor fit in a cloud, with its failover room kept.

Start with ``count`` below. It fills every host with the flavor, and ``reserve`` then takes VMs off
again until each of the ``outages`` has a restart plan. ``exact`` improves on that in small clouds,
and ``flavors`` finds the flavors in use.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.capacity import exact, outages, reserve
from vbp_scheduler.capacity import flavors as flavor_lists
from vbp_scheduler.cloud.inventory import Inventory, Resource, Vms
from vbp_scheduler.failover.restarts import Restarts
from vbp_scheduler.solvers.budget import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class Count:
    """The answer for one flavor, if no other is booted."""

    name: str
    placed: model.Ints  # for each host: with these added, failover is proved
    room: model.Ints  # for each host: the most that fit, failover aside
    runs_out: Resource | None  # None: no enabled host suits the flavor

    @property
    def fits(self) -> int:
        return int(self.placed.sum())

    @property
    def fits_without_failover(self) -> int:
        return int(self.room.sum())


@dataclasses.dataclass(frozen=True, eq=False)
class Capacity:
    flavors: list[Count]
    failover: failover.Failover  # of the cloud as it is, without the new VMs
    provable: bool = True  # False: there are too many ways to fail, so every count is 0


def count(
    inventory: Inventory,
    flavors: Vms | None = None,
    failures: int = 1,
    budget: Budget | None = None,
    host_of: model.Ints | None = None,
    proof: failover.Failover | None = None,
) -> Capacity:
    """Count each flavor by itself. By default, take the commonest flavors of the VMs.

    ``flavors`` has a row for each, in the inventory's units, and each must need some resource.
    Every flavor is counted in any case; a ``budget`` is spent on raising a small cloud's counts.
    ``host_of`` replaces the VMs' present hosts. ``proof`` saves proving that state's failover anew.

    A host at risk gets no new VM, and neither do the few that come nearest to taking its lost VMs.
    """
    flavors = flavor_lists.in_use(inventory) if flavors is None else flavors
    if not flavors.demand.any(axis=1).all():
        raise ValueError("a flavor that needs no resource cannot be counted")
    host_of = inventory.vms.host if host_of is None else host_of
    if proof is None or not proof.complete:
        proof = failover.prove(inventory, failures, host_of=host_of)
    restarts = Restarts(inventory, host_of)
    free = np.maximum(restarts.free, 0)
    new_vms = Inventory(inventory.resources, inventory.hosts, flavors)
    allowed, row_of = new_vms.for_restarts().allowed
    proofs = reserve.usable(outages.Cloud(restarts, proof.at_risk), failures)

    counts = []
    for index, (name, demand) in enumerate(zip(flavors.names, flavors.demand)):
        suits = allowed[row_of[index]]
        flavor = reserve.Flavor(demand, suits, reserve.copies(free, demand) * suits)
        answers = [reserve.most_placed(each, flavor, flavor.room)[0] for each in proofs]
        placed = max(answers, key=np.sum, default=0 * flavor.room)
        if budget is not None and proofs:
            share = budget.step(1 / (len(flavors.names) - index))
            placed = exact.improve(proofs[0], flavor, placed, share)
        counts.append(Count(name, placed, flavor.room, _scarcest(inventory, free[suits], demand)))
    return Capacity(counts, proof, provable=bool(proofs))


def _scarcest(inventory: Inventory, free: model.Ints, demand: model.Ints) -> Resource | None:
    """Return the resource that by itself has room for the fewest VMs."""
    if not len(free):
        return None
    needed = np.flatnonzero(demand)
    alone = (free[:, needed] // demand[needed]).sum(axis=0)
    by_volume = free[:, needed].sum(axis=0) / demand[needed]
    return inventory.resources[needed[np.lexsort((by_volume, alone))[0]]]
