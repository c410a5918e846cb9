"""The ranking that both the plugin and the simulator run."""

from __future__ import annotations

from collections.abc import Mapping

from vbp_scheduler import solvers
from vbp_scheduler.ranking import best_fit
from vbp_scheduler.ranking.batch import Batch, Ranking


class Ranker:
    """One per scheduler process, made before the fork and shared by its threads."""

    def __init__(self, solver: str = solvers.DEFAULT, time_limit: float = 1.0) -> None:
        self._solve = solvers.load(solver)
        self._time_limit = time_limit
        self._recent: list[tuple[Mapping[str, int], int]] = []

    def observe(self, flavor: Mapping[str, int], count: int = 1) -> None:
        """Add VMs to the recent mix: once per new request before ranking it, and for history."""
        self._recent = [*self._recent[-999:], (flavor, count)]

    def rank(self, batch: Batch) -> Ranking:
        problem = batch.problem
        plan = self._solve(problem, solvers.Budget(self._time_limit, quick=True), 0)
        return Ranking(
            planned=plan.host_of[batch.own],
            order=best_fit.order(problem.free, problem.in_use, problem.demand[batch.own[0]]),
            hosts_opened=plan.hosts_opened,
            lower_bound=max(plan.lower_bound - int(problem.in_use.sum()), 0),
            reason="batch plan",
        )
