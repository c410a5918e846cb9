"""Keep the members of a soft anti-affinity group apart where that costs no host and no move."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.consolidation.draft import Draft
from vbp_scheduler.solvers.budget import Budget


def spread(found: inventory.Inventory, draft: Draft, budget: Budget) -> None:
    """Redirect each moving member that would join another, by a shift or a swap that fits."""
    drain, moved = draft.drain, draft.moved
    is_soft = [group.policy is model.Policy.SOFT_ANTI_AFFINITY for group in found.groups]
    group_of = found.vms.group[drain.vms]
    is_member = np.isin(group_of, np.flatnonzero(is_soft))
    # Hosts that the plan opens are left as they are, so that each stays worth opening.
    incoming = moved[drain.problem.in_use[draft.destination[moved]]]
    for vm in incoming[is_member[incoming]].tolist():
        if budget.expired:
            return
        host_of = found.assignment(drain.vms[moved], draft.destination[moved], found.vms.host)
        members_on = found.vm_counts(host_of[found.vms.group == group_of[vm]])
        if members_on[draft.destination[vm]] > 1:
            wanted = (members_on == 0) & drain.problem.in_use & draft.may_take(vm)
            _redirect(draft, vm, wanted, partners=incoming[~is_member[incoming]])


def _redirect(draft: Draft, vm: int, wanted: model.Bools, partners: model.Ints) -> None:
    demand, here = draft.drain.problem.demand, draft.destination[vm]
    has_room = np.flatnonzero(wanted & (demand[vm] <= draft.room.T).all(axis=1))
    if len(has_room):
        draft.send(vm, has_room[0])
        return
    there, growth = draft.destination[partners], demand[vm] - demand[partners]
    both_fit = ((growth <= draft.room.T[there]) & (-growth <= draft.room.T[here])).all(axis=1)
    willing = partners[both_fit & wanted[there] & draft.may_join(partners, here)]
    if len(willing):
        draft.send(vm, draft.destination[willing[0]])
        draft.send(willing[0], here)
