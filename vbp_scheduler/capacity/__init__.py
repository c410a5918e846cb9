"""How many more VMs of a flavor fit in a cloud, with its failover room kept.

Start with ``count`` below. It fills every host with the flavor, and ``filling`` then takes VMs off
again until each scenario in one of the ``scenario_lists`` has a restart plan. ``exact`` improves on
that in small clouds. In ``confirmation``, the failover proof that all other commands use checks the
result. ``flavors`` finds the flavors in use.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.capacity import confirmation, exact, filling, scenario_lists
from vbp_scheduler.capacity import flavors as flavor_lists
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import Inventory, Resource, Vms
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import MOST_SETS, Domains
from vbp_scheduler.solvers.budget import Budget


@dataclasses.dataclass(frozen=True, eq=False)
class Count:
    """How many more VMs of one flavor fit, if no other flavor is booted."""

    name: str
    placed: model.Ints  # for each host: the new VMs that fit while failover still holds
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
    domains: Domains | None = None,
    most_sets: int = MOST_SETS,
) -> Capacity:
    """Return how many more VMs of each flavor fit, if that flavor alone is booted.

    With the new VMs where ``Count.placed`` has them, ``failover.prove`` finds no further host at
    risk. A host at risk gets no new VM, nor do the few that come nearest to taking its lost VMs.
    ``failures``, ``host_of``, ``domains`` and ``most_sets`` are as in ``failover.prove``.

    :param flavors: a VM of each flavor, which must need some resource. Default: the commonest.
    :param budget: is spent only on raising a small cloud's counts. All flavors are counted anyway.
    :param proof: the cloud's failover proof, if it is known already.
    """
    flavors = flavor_lists.in_use(inventory) if flavors is None else flavors
    if not flavors.demand.any(axis=1).all():
        raise ValueError("a flavor that needs no resource cannot be counted")
    extended = flavor_lists.with_one_vm_of_each(inventory, flavors, host_of)
    waived = [rule for rule in rules.preferences() if rule is not rules.MaxFill]
    cloud = Cloud(extended, rules.Purpose.BOOT, waived=waived)
    evacuation = Evacuation.of(extended, domains=domains)
    if proof is None or not proof.complete:
        proof = failover.prove(
            inventory, failures, host_of=host_of, domains=domains, most_sets=most_sets, quick=True
        )
    present = scenario_lists.PresentVms(evacuation, proof.at_risk)
    lists = scenario_lists.provable(present, failures, most_sets)

    counts = []
    for index, name in enumerate(flavors.names):
        vm = len(inventory.vms.names) + index
        flavor = filling.NewFlavor(vm, cloud.how_many(vm))
        share = budget and budget.step(1 / (len(flavors.names) - index))
        proposals = _proposals(lists, flavor, share)
        placed = confirmation.best_confirmed(evacuation, proof, flavor, proposals, most_sets)
        counts.append(Count(name, placed, flavor.room, _scarcest(cloud, vm)))
    return Capacity(counts, proof, provable=bool(lists))


def _proposals(
    lists: list[scenario_lists.ScenarioList], flavor: filling.NewFlavor, budget: Budget | None
) -> list[model.Ints]:
    """Return ways to place new VMs that leave each scenario a restart plan."""
    proposals = [filling.most_placed(each, flavor, flavor.room)[0] for each in lists]
    if budget is not None and lists:
        best = max(proposals, key=np.sum)
        if (improved := exact.improve(lists[0], flavor, best, budget)) is not best:
            proposals.append(improved)
    return proposals


def _scarcest(cloud: Cloud, vm: int) -> Resource | None:
    """Return the resource that by itself has room for the fewest VMs like this one."""
    inventory, (allowed, row_of) = cloud.inventory, cloud.allowed
    free = np.maximum(inventory.fill_limits - cloud.load, 0)[allowed[row_of[vm]]]
    demand = inventory.vms.demand[vm]
    if not len(free):
        return None
    needed = np.flatnonzero(demand)
    alone = (free[:, needed] // demand[needed]).sum(axis=0)
    by_volume = free[:, needed].sum(axis=0) / demand[needed]
    return inventory.resources[needed[np.lexsort((by_volume, alone))[0]]]
