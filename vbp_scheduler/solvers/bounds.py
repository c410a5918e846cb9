"""Lower bounds, and plans that carry them.

Every bound here rests on one argument. Give each VM a *price*, and each host a *value* that the
total price of any VMs which fit on it cannot exceed. The values of the hosts in any plan then add
up to at least the price of its VMs. Demands and capacities in one resource are such prices and
values. The pattern LP finds the best ones.

Example: no host of 10 vCPUs holds two VMs of 6, so a price of 1 and a value of 1 are valid, and
they prove that 5 such VMs need 5 hosts. The vCPUs alone prove only 5 * 6 / 10 = 3.
"""

from __future__ import annotations

import math

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model

# Float prices carry rounding errors, which must never raise a bound.
_FLOAT_MARGIN = 1e-9


class Bound:
    """The lower bounds that follow from a price for each VM and a value for each host."""

    def __init__(self, prices: npt.NDArray, values: npt.NDArray, in_use: model.Bools) -> None:
        if prices.dtype.kind == "f":
            prices = prices * (1 - _FLOAT_MARGIN)
        self.values, self._is_in_use = values, in_use
        self._in_use = int(in_use.sum())
        self._least_price = np.cumsum(np.append(0, np.sort(prices)))
        self._most_value = np.cumsum(np.append(values[in_use].sum(), -np.sort(-values[~in_use])))

    @property
    def most_placed(self) -> int:
        """The most VMs that any plan can place."""
        return int(np.searchsorted(self._least_price, self._most_value[-1], side="right")) - 1

    def hosts_needed(self, placed: int) -> int:
        """Return a lower bound on the hosts of any plan that places ``placed`` VMs or more."""
        return self._in_use + int(np.searchsorted(self._most_value, self._least_price[placed]))

    def price(self, placed: int) -> float:
        """Return the least total price of ``placed`` VMs, which their hosts' values must reach."""
        return float(self._least_price[placed])

    def cost_needed(self, placed: int, costs: model.Ints) -> int:
        """Return a lower bound on the ``costs`` of any plan that places ``placed`` VMs or more.

        It opens hosts in order of value per cost, and pays for only the needed fraction of the
        last.
        """
        paid = int(costs @ self._is_in_use)
        missing = self._least_price[placed] - self._most_value[0]
        hosts = np.flatnonzero(~self._is_in_use & (self.values > 0))
        if missing <= 0 or not len(hosts):
            return paid
        values = np.minimum(self.values[hosts], missing).astype(float)
        order = np.argsort(costs[hosts] / values, kind="stable")
        bought, spent = (
            np.cumsum(np.append(0, amounts[order])) for amounts in (values, costs[hosts])
        )
        return paid + math.ceil(np.interp(missing * (1 - _FLOAT_MARGIN), bought, spent))


def simple(problem: model.Problem) -> list[Bound]:
    """Return the bounds that need no solver: from each resource, and from anti-affinity."""
    usable = np.asarray(problem.allowed.any(axis=0))
    pairs = [(np.ones(problem.vm_count, dtype=np.int64), usable * problem.vm_count)]
    pairs += zip(problem.demand.T, problem.free.T * usable)
    pairs += _tightest_anti_affinity(problem)
    return [Bound(prices, values, problem.in_use) for prices, values in pairs]


def hosts_needed(problem: model.Problem, placed: int) -> int:
    """Return the best simple bound on the hosts of any plan that places ``placed`` VMs or more."""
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
    """Return prices and values for the anti-affinity group that needs the most hosts.

    A member's price is 1, and a host's value is the number of members that it can still take.
    """
    groups = [group for group in problem.groups if group.policy is model.Policy.ANTI_AFFINITY]
    if not groups:
        return []
    group = max(groups, key=lambda g: (len(g.members) + sum(g.residents.values())) / g.max_per_host)
    members = list(group.members)
    prices = np.zeros(problem.vm_count, dtype=np.int64)
    prices[members] = 1
    room = np.full(problem.host_count, min(group.max_per_host, len(members)), dtype=np.int64)
    for host, count in group.residents.items():
        room[host] = min(max(group.max_per_host - count, 0), len(members))
    smallest = problem.demand[members].min(axis=0, initial=model.MAX_AMOUNT)
    return [(prices, room * (problem.free >= smallest).all(axis=1))]
