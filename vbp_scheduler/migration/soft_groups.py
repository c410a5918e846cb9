"""Soft groups, beyond the rule that keeps them from getting worse."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory, ServerGroup
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.solvers.budget import Budget


def spread(candidate: Candidate, budget: Budget) -> None:
    """Separate the moving members of a soft anti-affinity group, where a shift or swap fits."""
    drain, inventory, moved = candidate.drain, candidate.drain.inventory, candidate.moved
    is_soft = [group.policy is model.Policy.SOFT_ANTI_AFFINITY for group in inventory.groups]
    group_of = inventory.vms.group[drain.leaders]
    is_member = np.isin(group_of, np.flatnonzero(is_soft))
    # Hosts that the plan opens are left as they are, so that each is still needed.
    incoming = moved[drain.problem.in_use[candidate.destination[moved]]]
    for vm in incoming[is_member[incoming]].tolist():
        if budget.expired:
            return
        host_of = candidate.assignment()
        members_on = inventory.vm_counts(host_of[inventory.vms.group == group_of[vm]])
        if members_on[candidate.destination[vm]] > 1:
            wanted = (members_on == 0) & drain.problem.in_use & candidate.may_take(vm)
            _redirect(candidate, vm, wanted, partners=incoming[~is_member[incoming]])


def made_worse(inventory: Inventory, host_of: model.Ints) -> list[ServerGroup]:
    """Return the soft groups that the moves bring together, or split, against their policy."""
    members = (inventory.vms.group != model.NO_GROUP) & (host_of != NOWHERE)
    paths = np.unique(
        np.column_stack((inventory.vms.group, inventory.vms.host, host_of))[members], axis=0
    )
    worse = []
    for policy, end in ((model.Policy.SOFT_AFFINITY, 1), (model.Policy.SOFT_ANTI_AFFINITY, 2)):
        places, counts = np.unique(paths[:, [0, end]], axis=0, return_counts=True)
        groups = (inventory.groups[index] for index in np.unique(places[counts > 1, 0]))
        worse += [group for group in groups if group.policy is policy]
    return worse


def _redirect(candidate: Candidate, vm: int, wanted: model.Bools, partners: model.Ints) -> None:
    demand, here = candidate.drain.problem.demand, candidate.destination[vm]
    has_room = np.flatnonzero(wanted & (demand[vm] <= candidate.room.T).all(axis=1))
    if len(has_room):
        candidate.send(vm, has_room[0])
        return
    there, growth = candidate.destination[partners], demand[vm] - demand[partners]
    both_fit = ((growth <= candidate.room.T[there]) & (-growth <= candidate.room.T[here])).all(
        axis=1
    )
    willing = partners[both_fit & wanted[there] & candidate.may_join(partners, here)]
    if len(willing):
        candidate.send(vm, candidate.destination[willing[0]])
        candidate.send(willing[0], here)
