"""The best assignment found so far, and what has been proved about the optimum."""

from __future__ import annotations

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds


class Incumbent:
    """Shared by the searches that take turns on one problem."""

    def __init__(self, problem: model.Problem, host_of: model.Ints) -> None:
        self.problem = problem
        self.host_of = host_of
        self.unplaced, self.hosts_used = problem.cost(host_of)
        self.lower_bound = self.least_unplaced = 0
        self._bounds = bounds.simple(problem)
        self._apply(self._bounds)

    @property
    def proved(self) -> bool:
        return self.unplaced == self.least_unplaced and self.hosts_used == self.lower_bound

    def offer(self, host_of: model.Ints) -> None:
        """Keep a feasible assignment unless it is worse; an equal one gives a fresh start."""
        cost = self.problem.cost(host_of)
        if cost <= (self.unplaced, self.hosts_used):
            places_more = cost[0] < self.unplaced
            self.host_of, (self.unplaced, self.hosts_used) = host_of, cost
            if places_more:
                self._apply(self._bounds)

    def learn(self, bound: bounds.Bound) -> None:
        self._apply([bound])
        if self.unplaced:
            # It says more once more VMs are placed. Late bounds are the strong ones.
            self._bounds = [*self._bounds[-100:], bound]

    def trust(self, lower_bound: int, least_unplaced: int) -> None:
        """Take bounds that were proved for plans which place as many VMs as this one."""
        self.lower_bound = max(self.lower_bound, lower_bound)
        self.least_unplaced = max(self.least_unplaced, least_unplaced)

    def plan(self) -> model.Plan:
        return model.Plan(self.problem, self.host_of, self.lower_bound, self.least_unplaced)

    def _apply(self, known: list[bounds.Bound]) -> None:
        vms = self.problem.vm_count
        for bound in known:
            self.trust(bound.hosts_needed(vms - self.unplaced), vms - bound.most_placed)
