"""Turn the LP's solution, which knows only size classes, into a candidate that is feasible."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from vbp_scheduler import model
from vbp_scheduler.migration.candidate import STAYS, Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import lp
from vbp_scheduler.migration.programs.size_classes import SizeClasses
from vbp_scheduler.migration.search import calling_off
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget


def to_candidate(
    drain: DrainProblem,
    classes: SizeClasses,
    solution: lp.MovesSolution,
    rng: np.random.Generator,
    budget: Budget,
    last_moment: Budget | None = None,
) -> Candidate:
    """Move VMs from the hosts that should have fewer to those that should have more, and repair."""
    candidate, change = Candidate(drain), solution.counts - classes.held
    candidate.kept = solution.counts.any(axis=1) | ~drain.can_empty
    # Of equal VMs, those that are in no group are the easier to move.
    in_group = drain.problem.group_of != model.NO_GROUP
    rank = rows.rank_within(drain.source * len(classes.sizes) + classes.class_of, in_group)
    leaving = np.flatnonzero(rank < -change[drain.source, classes.class_of])
    _fill_slots(candidate, leaving, sparse.csc_array(np.maximum(change, 0)), classes.class_of)
    for vm in leaving[candidate.destination[leaving] == STAYS].tolist():
        source = drain.source[vm]
        if not candidate.kept[source] and not candidate.send_all(np.array([vm])):
            candidate.keep(source)
    # Without evictions, the LP knows best which hosts to give up. With them, its prices are rough.
    gain = None if drain.may_evict else solution.gain
    calling_off.make_feasible(candidate, rng, budget, gain, last_moment)
    return candidate


def _fill_slots(
    candidate: Candidate, leaving: model.Ints, slots: sparse.csc_array, class_of: model.Ints
) -> None:
    """In each class, give the largest VM the roomiest slot that its group allows.

    ``slots`` says how many VMs of each class (a column) each host (a row) should take.
    """
    drain = candidate.drain
    leaving = leaving[np.argsort(-drain.problem.demand[leaving] @ drain.unit, kind="stable")]
    # VMs in groups choose first, while there are many slots to choose from.
    in_group = drain.problem.group_of[leaving] != model.NO_GROUP
    leaving = leaving[np.argsort(~in_group, kind="stable")]
    left = slots.data.copy()
    for vm in leaving.tolist():
        entries = slice(slots.indptr[class_of[vm]], slots.indptr[class_of[vm] + 1])
        hosts = slots.indices[entries]
        usable = np.flatnonzero((left[entries] > 0) & candidate.may_take(vm)[hosts])
        if len(usable):
            spare = candidate.room[:, hosts[usable]] - drain.problem.demand[vm][:, None]
            choice = usable[(drain.unit @ np.minimum(spare, 0)).argmax()]
            left[entries][choice] -= 1
            candidate.send(vm, hosts[choice])
