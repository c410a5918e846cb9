"""Turn the LP's proposal, which knows only size classes, into a draft without overload."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration import repair
from vbp_scheduler.migration.draft import STAYS, Draft
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.host_lp import Proposal
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 300


def realise(
    drain: DrainProblem, proposal: Proposal, rng: np.random.Generator, budget: Budget
) -> Draft:
    """Fill the proposal's slots, and keep more hosts until everything fits."""
    draft = Draft(drain)
    draft.kept = ~proposal.emptied
    emptied = np.flatnonzero(proposal.emptied)
    emptied = emptied[np.argsort(-proposal.gain[emptied], kind="stable")]
    draft.kept[emptied[np.cumsum(drain.vm_counts[emptied]) > drain.max_moves]] = True

    fill_slots(draft, proposal, np.flatnonzero(~draft.kept[drain.source]))
    for host in emptied.tolist():
        vms = drain.vms_of(host)
        waiting = vms[draft.destination[vms] == STAYS]
        if not draft.kept[host] and not draft.send_all(waiting):
            draft.keep(host)
    while not repair.repair(draft, rng, _PATIENCE, budget):
        keep_more(draft, proposal.gain)
    draft.close_unused()
    return draft


def fill_slots(draft: Draft, proposal: Proposal, leaving: model.Ints) -> None:
    """In each class, give the largest VM the roomiest slot that its group allows."""
    drain, slots = draft.drain, proposal.slots.tocsc()
    leaving = leaving[np.argsort(-drain.problem.demand[leaving] @ drain.unit, kind="stable")]
    # VMs in groups choose first, while there are many slots to choose from.
    in_group = drain.problem.group_of[leaving] != model.NO_GROUP
    leaving = leaving[np.argsort(~in_group, kind="stable")]
    left = slots.data.copy()
    for vm in leaving.tolist():
        size_class = proposal.class_of[vm]
        entries = slice(slots.indptr[size_class], slots.indptr[size_class + 1])
        hosts = slots.indices[entries]
        usable = np.flatnonzero((left[entries] > 0) & draft.may_take(vm)[hosts])
        if len(usable):
            spare = draft.room[:, hosts[usable]] - drain.problem.demand[vm][:, None]
            choice = usable[(drain.unit @ np.minimum(spare, 0)).argmax()]
            left[entries][choice] -= 1
            draft.send(vm, hosts[choice])


def keep_more(draft: Draft, gain: model.Floats) -> None:
    """Of the hosts whose VMs overload others, keep those that gain least from being emptied."""
    overloaded = draft.overloaded
    sources = np.unique(draft.drain.source[np.isin(draft.destination, overloaded)])
    for host in sources[np.argsort(gain[sources], kind="stable")][: 1 + len(overloaded) // 20]:
        draft.keep(host)
