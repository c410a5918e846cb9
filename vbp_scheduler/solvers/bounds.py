"""Lower bounds, and plans that carry them.

Every bound here is one argument. Give each VM a price, and each host a value that no set of VMs
fitting on it exceeds. The hosts of any plan are then worth at least the price of its VMs. Sizes
and capacities in one resource are such prices and values; the pattern LP finds the best ones.
"""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model

# Float prices carry rounding errors, which must never raise a bound.
_FLOAT_MARGIN = 1e-9


class Bound:
    """What one set of VM prices and host values proves."""

    def __init__(self, prices: npt.NDArray, values: npt.NDArray, in_use: model.Bools) -> None:
        if prices.dtype.kind == "f":
            prices = prices * (1 - _FLOAT_MARGIN)
        self.values, self._is_in_use = values, in_use
        self._in_use = int(in_use.sum())
        self._least_price = np.cumsum(np.append(0, np.sort(prices)))
        self._most_value = np.cumsum(np.append(values[in_use].sum(), -np.sort(-values[~in_use])))

    @property
    def most_placed(self) -> int:
        return int(np.searchsorted(self._least_price, self._most_value[-1], side="right")) - 1

    def hosts_needed(self, placed: int) -> int:
        """Bound the hosts of any plan that places ``placed`` VMs or more."""
        return self._in_use + int(np.searchsorted(self._most_value, self._least_price[placed]))

    def price(self, placed: int) -> float:
        """Return the least that so many VMs are worth, and so their hosts' ``values`` too."""
        return float(self._least_price[placed])

    def cost_needed(self, placed: int, costs: model.Ints) -> int:
        """Bound the sum of whole ``costs``: buy the best value for money, and the last in part."""
        paid = int(costs @ self._is_in_use)
        missing = self._least_price[placed] - self._most_value[0]
        hosts = np.flatnonzero(~self._is_in_use & (self.values > 0))
        if missing <= 0 or not len(hosts):
            return paid
        values = np.minimum(self.values[hosts], missing).astype(float)
        order = np.argsort(costs[hosts] / values, kind="stable")
        worth, spent = (np.cumsum(np.append(0, each[order])) for each in (values, costs[hosts]))
        return paid + math.ceil(np.interp(missing * (1 - _FLOAT_MARGIN), worth, spent))


def simple(problem: model.Problem) -> list[Bound]:
    """Return the bounds that need no solver: from each resource, and from anti-affinity."""
    usable = np.asarray(problem.allowed.any(axis=0))
    pairs = [(np.ones(problem.vm_count, dtype=np.int64), usable * problem.vm_count)]
    pairs += zip(problem.demand.T, problem.free.T * usable)
    pairs += _tightest_anti_affinity(problem)
    return [Bound(prices, values, problem.in_use) for prices, values in pairs]


def hosts_needed(problem: model.Problem, placed: int) -> int:
    """Bound, without a solver, the hosts of any plan that places ``placed`` VMs or more."""
    return max(bound.hosts_needed(placed) for bound in simple(problem))


def plan(
    problem: model.Problem,
    host_of: model.Ints,
    lower_bound: int = 0,
    least_unplaced: int = 0,
    least_cost: int = 0,
) -> model.Plan:
    """Make a checked plan with the better of the solver's own bounds and the simple ones."""
    placed = int((host_of != model.UNPLACED).sum())
    for bound in simple(problem):
        lower_bound = max(lower_bound, bound.hosts_needed(placed))
        least_unplaced = max(least_unplaced, problem.vm_count - bound.most_placed)
        if problem.has_costs:
            least_cost = max(least_cost, bound.cost_needed(placed, problem.costs))
    return model.Plan(problem, host_of, lower_bound, least_unplaced, least_cost)


def _tightest_anti_affinity(problem: model.Problem) -> list[tuple[model.Ints, model.Ints]]:
    """Price the members of the group that needs the most hosts; a host is worth its free places."""
    groups = [group for group in problem.groups if group.policy is model.Policy.ANTI_AFFINITY]
    if not groups:
        return []
    group = max(groups, key=lambda g: (len(g.members) + sum(g.residents.values())) / g.max_per_host)
    members = list(group.members)
    prices = np.zeros(problem.vm_count, dtype=np.int64)
    prices[members] = 1
    places = np.full(problem.host_count, min(group.max_per_host, len(members)), dtype=np.int64)
    for host, count in group.residents.items():
        places[host] = min(max(group.max_per_host - count, 0), len(members))
    smallest = problem.demand[members].min(axis=0, initial=model.MAX_AMOUNT)
    return [(prices, places * (problem.free >= smallest).all(axis=1))]
