"""Solve the LP of moves for a whole cloud. A large one is split into similar parts."""

from __future__ import annotations

import numpy as np

from vbp_scheduler.migration.candidate import Cost
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.programs import lp
from vbp_scheduler.migration.programs.size_classes import SizeClasses
from vbp_scheduler.solvers import rows
from vbp_scheduler.solvers.budget import Budget

_COMMON_CLASS = 20  # a class with this many VMs for each part is shared equally among the parts


class Parts:
    """An ``lp.MovesLP`` for each part. They keep their patterns from one target to the next."""

    def __init__(
        self,
        drain: DrainProblem,
        classes: SizeClasses,
        rounds_exactly: bool,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        self._drain, self._held = drain, classes.held
        features = lp.kind_features(drain, classes)
        count = -(-len(rows.distinct(features)[0]) // drain.limits.lp_host_kinds)
        order, totals = np.lexsort(features.T), classes.held.sum(axis=0)
        # A rare class may suit only the hosts that it is on, so it stays in its part.
        is_common = totals >= _COMMON_CLASS * count
        self._programs = []
        for part in range(count):
            hosts = order[part::count]
            needed = np.where(is_common, (totals + part) // count, classes.held[hosts].sum(axis=0))
            self._programs.append(
                lp.MovesLP(drain, classes, hosts, needed, rounds_exactly, rng, budget)
            )

    def solve(self, target: int, budget: Budget) -> lp.MovesSolution | None:
        """As ``MovesLP.solve``. Each part gets an equal share of the hosts and moves left."""
        drain, held, moves = self._drain, self._held, self._drain.max_moves
        counts, gain, ideal, falls_short = held.copy(), np.zeros(len(held)), Cost(0, 0), False
        for done, program in enumerate(self._programs):
            left, hosts = len(self._programs) - done, program.hosts
            share = budget.share(min(1.5 / left, 1)).step(max(1 / 1.5, 1 / left))
            if (part := program.solve(target // left, moves // left, share)) is None:
                return None
            counts[hosts], gain[hosts] = part.counts, part.gain
            ideal = Cost(ideal.hosts + part.ideal.hosts, ideal.moves + part.ideal.moves)
            falls_short |= part.falls_short
            kept = part.counts.any(axis=1) | ~drain.can_empty[hosts]
            target -= int(drain.problem.costs[hosts] @ kept)
            moves = max(moves - int(np.maximum(held[hosts] - part.counts, 0).sum()), 0)
        return lp.MovesSolution(counts, gain, ideal, falls_short)
