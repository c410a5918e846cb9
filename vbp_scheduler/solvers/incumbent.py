"""The best assignment found so far, and what has been proved about the optimum."""

from __future__ import annotations

from vbp_scheduler import model
from vbp_scheduler.solvers import bounds

_BOUNDS_KEPT = 100  # the latest ones, which are the strongest


class Incumbent:
    """Shared by the searches that are interleaved on one problem.

    ``cost`` and ``least_cost`` are sums of ``problem.costs``, which are numbers of hosts if the
    problem has no costs. The bounds mean the same as in ``model.Plan``.
    """

    def __init__(self, problem: model.Problem, host_of: model.Ints) -> None:
        self.problem = problem
        self.host_of = host_of
        self.unplaced, self.cost = problem.cost(host_of)
        self.lower_bound = self.least_cost = self.least_unplaced = 0
        self._simple, self._added = bounds.simple(problem), list[bounds.Bound]()
        self._apply(self.proofs)

    @property
    def hosts_used(self) -> int:
        return self.problem.hosts_used(self.host_of)

    @property
    def proofs(self) -> list[bounds.Bound]:
        return self._simple + self._added

    @property
    def proved(self) -> bool:
        """Whether the bounds prove that the assignment is optimal."""
        return self.unplaced == self.least_unplaced and self.cost == self.least_cost

    def offer(self, host_of: model.Ints) -> None:
        """Take a feasible assignment unless it is worse. Taking equal ones varies the searches."""
        cost = self.problem.cost(host_of)
        if cost <= (self.unplaced, self.cost):
            places_more = cost[0] < self.unplaced
            self.host_of, (self.unplaced, self.cost) = host_of, cost
            if places_more:
                self._apply(self.proofs)

    def add_bound(self, bound: bounds.Bound) -> None:
        """Raise the lower bounds by what a set of prices and values proves."""
        self._apply([bound])
        # Keep it if it may prove more later: when more VMs are placed, or together with other
        # bounds when hosts differ in cost.
        if self.unplaced or self.problem.has_costs:
            self._added = [*self._added[-_BOUNDS_KEPT:], bound]

    def accept_bounds(self, lower_bound: int, least_unplaced: int, least_cost: int = 0) -> None:
        """Take bounds that were proved for plans which place as many VMs as the incumbent."""
        self.lower_bound = max(self.lower_bound, lower_bound)
        self.least_unplaced = max(self.least_unplaced, least_unplaced)
        self.least_cost = max(self.least_cost, least_cost, self.problem.cheapest(lower_bound))

    def plan(self) -> model.Plan:
        return model.Plan(
            self.problem, self.host_of, self.lower_bound, self.least_unplaced, self.least_cost
        )

    def _apply(self, proofs: list[bounds.Bound]) -> None:
        vms, costs = self.problem.vm_count, self.problem.costs
        placed = vms - self.unplaced
        for bound in proofs:
            least_cost = bound.cost_needed(placed, costs) if self.problem.has_costs else 0
            self.accept_bounds(bound.hosts_needed(placed), vms - bound.most_placed, least_cost)
