"""Turn the LP's proposal, which knows only size classes, into a candidate without overload."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs.host_lp import Proposal
from vbp_scheduler.migration.search import repair
from vbp_scheduler.solvers.budget import Budget

_PATIENCE = 300


def to_candidate(
    drain: DrainProblem, proposal: Proposal, rng: np.random.Generator, budget: Budget
) -> Candidate:
    """Fill the proposal's slots, and keep more hosts until everything fits."""
    candidate = Candidate(drain)
    candidate.kept = ~proposal.emptied
    emptied = np.flatnonzero(proposal.emptied)
    emptied = emptied[np.argsort(-proposal.gain[emptied], kind="stable")]
    candidate.kept[emptied[np.cumsum(drain.vm_counts[emptied]) > drain.max_moves]] = True

    fill_slots(candidate, proposal, np.flatnonzero(~candidate.kept[drain.source]))
    for host in emptied.tolist():
        vms = drain.vms_of(host)
        waiting = vms[candidate.destination[vms] == STAYS]
        if not candidate.kept[host] and not candidate.send_all(waiting):
            candidate.keep(host)
    while not repair.repair(candidate, rng, _PATIENCE, budget):
        keep_more(candidate, proposal.gain)
    candidate.close_unused()
    return candidate


def fill_slots(candidate: Candidate, proposal: Proposal, leaving: model.Ints) -> None:
    """In each class, give the largest VM the roomiest slot that its group allows."""
    drain, slots = candidate.drain, proposal.slots.tocsc()
    leaving = leaving[np.argsort(-drain.problem.demand[leaving] @ drain.unit, kind="stable")]
    # VMs in groups choose first, while there are many slots to choose from.
    in_group = drain.problem.group_of[leaving] != model.NO_GROUP
    leaving = leaving[np.argsort(~in_group, kind="stable")]
    left = slots.data.copy()
    for vm in leaving.tolist():
        size_class = proposal.class_of[vm]
        entries = slice(slots.indptr[size_class], slots.indptr[size_class + 1])
        hosts = slots.indices[entries]
        usable = np.flatnonzero((left[entries] > 0) & candidate.may_take(vm)[hosts])
        if len(usable):
            spare = candidate.room[:, hosts[usable]] - drain.problem.demand[vm][:, None]
            choice = usable[(drain.unit @ np.minimum(spare, 0)).argmax()]
            left[entries][choice] -= 1
            candidate.send(vm, hosts[choice])


def keep_more(candidate: Candidate, gain: model.Floats) -> None:
    """Of the hosts whose VMs overload others, keep those that gain least from being emptied."""
    overloaded = candidate.overloaded
    sources = np.unique(candidate.drain.source[np.isin(candidate.destination, overloaded)])
    for host in sources[np.argsort(gain[sources], kind="stable")][: 1 + len(overloaded) // 20]:
        candidate.keep(host)
