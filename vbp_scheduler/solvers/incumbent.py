"""The best assignment found so far, and what has been proved about the optimum."""

from __future__ import annotations

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds

_LATE_BOUNDS = 100  # are kept: they are the strong ones


class Incumbent:
    """Shared by the searches that take turns on one problem.

    ``cost`` and ``least_cost`` are sums of ``problem.costs``: without costs, numbers of hosts.
    """

    def __init__(self, problem: model.Problem, host_of: model.Ints) -> None:
        self.problem = problem
        self.host_of = host_of
        self.unplaced, self.cost = problem.cost(host_of)
        self.lower_bound = self.least_cost = self.least_unplaced = 0
        self._simple, self._learnt = bounds.simple(problem), list[bounds.Bound]()
        self._apply(self.proofs)

    @property
    def hosts_used(self) -> int:
        return self.problem.hosts_used(self.host_of)

    @property
    def proofs(self) -> list[bounds.Bound]:
        return self._simple + self._learnt

    @property
    def proved(self) -> bool:
        return self.unplaced == self.least_unplaced and self.cost == self.least_cost

    def offer(self, host_of: model.Ints) -> None:
        """Keep a feasible assignment unless it is worse; an equal one gives a fresh start."""
        cost = self.problem.cost(host_of)
        if cost <= (self.unplaced, self.cost):
            places_more = cost[0] < self.unplaced
            self.host_of, (self.unplaced, self.cost) = host_of, cost
            if places_more:
                self._apply(self.proofs)

    def learn(self, bound: bounds.Bound) -> None:
        self._apply([bound])
        # It says more once more VMs are placed, or together with others about unequal costs.
        if self.unplaced or self.problem.has_costs:
            self._learnt = [*self._learnt[-_LATE_BOUNDS:], bound]

    def trust(self, lower_bound: int, least_unplaced: int, least_cost: int = 0) -> None:
        """Take bounds that were proved for plans which place as many VMs as this one."""
        self.lower_bound = max(self.lower_bound, lower_bound)
        self.least_unplaced = max(self.least_unplaced, least_unplaced)
        self.least_cost = max(self.least_cost, least_cost, self.problem.cheapest(lower_bound))

    def plan(self) -> model.Plan:
        proved = self.lower_bound, self.least_unplaced, self.least_cost
        return model.Plan(self.problem, self.host_of, *proved)

    def _apply(self, known: list[bounds.Bound]) -> None:
        vms, costs = self.problem.vm_count, self.problem.costs
        placed = vms - self.unplaced
        for bound in known:
            least_cost = bound.cost_needed(placed, costs) if self.problem.has_costs else 0
            self.trust(bound.hosts_needed(placed), vms - bound.most_placed, least_cost)
