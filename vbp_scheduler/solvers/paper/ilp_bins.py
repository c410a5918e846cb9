"""Choose the integer program's vectors and bins so as to break its symmetry."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import kinds, packing, rows


class Layout:
    """Equal VMs are one vector, and equal empty hosts are filled in one fixed order.

    Vectors are numbered from the largest. Equal hosts can always be renamed so that their largest
    vectors come in that order, and then the host of rank r holds none of the first r VMs.
    """

    def __init__(self, start: model.Plan) -> None:
        problem = start.problem
        merged = kinds.merge(problem, knows_groups=True)
        _, vms, counts = np.unique(merged.vm_kind, return_index=True, return_counts=True)
        size = packing.shares(problem, problem.demand[vms]).sum(axis=1)
        order = np.argsort(-size, kind="stable")
        self.vms, self.counts = vms[order], counts[order]
        self.vector_of = np.argsort(order)[merged.vm_kind]

        # Rank the hosts by their largest vectors in the starting plan, so that it obeys the order.
        placed = start.host_of != model.UNPLACED
        largest = np.full(problem.host_count, len(vms))
        np.minimum.at(largest, start.host_of[placed], self.vector_of[placed])
        rank = np.where(problem.in_use, 0, rows.rank_within(merged.host_kind, largest))
        could_place_more = start.unplaced > start.least_unplaced
        most_opened: int | model.Floats = (
            problem.vm_count if could_place_more else start.hosts_opened
        )
        if problem.has_costs and not could_place_more:
            spent = problem.costs @ (problem.used(start.host_of) & ~problem.in_use)
            affordable = np.where(problem.costs > 0, spent // np.maximum(problem.costs, 1), np.inf)
            most_opened = np.minimum(affordable, problem.vm_count)
        self.hosts = np.flatnonzero(problem.in_use | (rank < most_opened))
        self._rank = rank[self.hosts]

    def is_in_order(self, vectors: model.Ints, bins: model.Ints) -> model.Bools:
        return self._rank[bins] < np.cumsum(self.counts)[vectors]
