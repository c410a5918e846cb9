"""Find places for the VMs of failed hosts, under every rule that binds a new VM."""

from __future__ import annotations

import collections
from collections.abc import Collection

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import eligibility
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.solvers import auto, bounds, first_fit, packing, reduction
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import ilp

# Where First Fit leaves a VM out that no simple bound rules out, the solver may find it a place.
# That takes a hundred times as long, so one proof asks only this often.
_SEARCHES = 100
_SECONDS_PER_SEARCH = 2.0
_MOST_PAIRS_FOR_ILP = 600  # VMs times hosts


class Restarts:
    """A running cloud. Its VMs that must stay count too: an evacuation is no live migration.

    The VMs on a host that another service governs are not ours to restart.
    """

    def __init__(self, inventory: Inventory, host_of: model.Ints) -> None:
        self.inventory, self.host_of = inventory.for_restarts(), host_of
        self._load = inventory.load(host_of)
        self.free = inventory.hosts.capacity - self._load
        counts = inventory.vm_counts(host_of)
        self.in_use = counts > 0
        self.takes_vms = eligibility.takes_vms(inventory, self._load)
        running = np.flatnonzero(host_of != NOWHERE)
        by_host = running[np.argsort(host_of[running], kind="stable")]
        self.vms_on = np.split(by_host, np.cumsum(counts)[:-1])
        for host in np.flatnonzero(inventory.hosts.is_governed).tolist():
            self.vms_on[host] = by_host[:0]
        self._members_on: dict[int, collections.Counter[int]] = collections.defaultdict(
            collections.Counter
        )
        for group, host in zip(inventory.vms.group[running].tolist(), host_of[running].tolist()):
            if group != model.NO_GROUP and inventory.groups[group].policy.is_hard:
                self._members_on[group][host] += 1
        self._unit = 1 / np.maximum(self._load.max(axis=0, initial=0), 1)
        room = (self.free * self._unit)[:, self._load.any(axis=0)]
        self.roomiest_first = np.lexsort((-room.sum(axis=1), -room.min(axis=1, initial=np.inf)))
        self._searches_left = _SEARCHES

    def hardest_first(self) -> list[int]:
        """List the hosts in use by falling load. Room for the first often serves the others."""
        order = np.argsort(-self._load @ self._unit, kind="stable")
        return order[(self.in_use & ~self.inventory.hosts.is_governed)[order]].tolist()

    def could_take(self, vms: model.Ints) -> model.Bools:
        """Flag the hosts that suit one or more of some VMs, and have room for it."""
        allowed, allowed_row = self.inventory.allowed
        fits = (self.inventory.vms.demand[vms, None] <= self.free).all(axis=2)
        return self.takes_vms & (fits & allowed[allowed_row[vms]]).any(axis=0)

    def takes_all(self, host: int, vms: model.Ints) -> bool:
        """Say whether VMs without a server group fit together on one host: the commonest case."""
        allowed, allowed_row = self.inventory.allowed
        return bool(
            (self.inventory.vms.demand[vms].sum(axis=0) <= self.free[host]).all()
            and allowed[allowed_row[vms], host].all()
            and (self.inventory.vms.group[vms] == model.NO_GROUP).all()
        )

    def place(
        self,
        vms: model.Ints,
        failed: Collection[int],
        hosts: model.Ints,
        is_on: model.Bools,
        search: Budget | None = None,
    ) -> model.Ints:
        """Return one of ``hosts`` for each VM, or NOWHERE. Those that are on are filled first."""
        if not len(hosts) or not len(vms):
            return np.full(len(vms), NOWHERE)
        problem = self._problem(vms, failed, hosts, is_on[hosts])
        host_of = first_fit.decreasing(problem)
        if (host_of == model.UNPLACED).any() and search is not None:
            host_of = self._place_more(problem, host_of, search)
        problem.check(host_of)
        return np.append(hosts, NOWHERE)[host_of]

    def _place_more(self, problem: model.Problem, first: model.Ints, budget: Budget) -> model.Ints:
        reduced = reduction.reduce(problem)  # which keeps an affinity group in one piece
        inner = reduced.problem
        if not inner.vm_count:
            return first
        # Only the VMs left out matter here, so no host has a price.
        inner.in_use[:] = True
        plan = bounds.plan(inner, first_fit.decreasing(inner))
        if plan.unplaced > plan.least_unplaced and self._searches_left:
            self._searches_left -= 1
            quickly = Budget(min(budget.remaining, _SECONDS_PER_SEARCH), quick=True)
            plan = auto.solve(inner, quickly, seed=0)
            if inner.vm_count * inner.host_count <= _MOST_PAIRS_FOR_ILP:
                plan = ilp.improve(plan, quickly)
        found = first_fit.complete(packing.Packing(problem, reduced.expand(plan.host_of)))
        return min(first, found, key=problem.cost)

    def _problem(
        self, vms: model.Ints, failed: Collection[int], hosts: model.Ints, is_on: model.Bools
    ) -> model.Problem:
        allowed, allowed_row = self.inventory.allowed
        rows, row_of = np.unique(allowed_row[vms], return_inverse=True)
        allowed = allowed[np.ix_(rows, hosts)]
        group_of, groups = self.inventory.vms.group[vms], []
        if indexes := sorted(self._members_on.keys() & set(group_of.tolist())):
            position = np.full(len(self.free), -1)
            position[hosts] = np.arange(len(hosts))
        for index in indexes:
            rule, members = self.inventory.groups[index], np.flatnonzero(group_of == index)
            alive = {h: n for h, n in self._members_on[index].items() if h not in failed}
            residents = {int(position[h]): n for h, n in alive.items() if position[h] >= 0}
            if rule.policy is model.Policy.AFFINITY and alive and not residents:
                row_of[members] = len(allowed)  # the rest of the group is out of reach
                allowed = np.vstack((allowed, np.zeros(len(hosts), dtype=bool)))
            groups.append(model.Group(rule.policy, members.tolist(), rule.max_per_host, residents))
        demand = self.inventory.vms.demand[vms]
        return model.Problem(self.free[hosts], demand, is_on, allowed, row_of, groups)
