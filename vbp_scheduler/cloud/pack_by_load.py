"""Pack waiting VMs so that no host goes over ``max_load``. A VM stays unplaced rather than that."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import dealing_hosts, load_bound, rules
from vbp_scheduler.cloud.dealing import Dealing
from vbp_scheduler.cloud.host_loads import HostLoads
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.solvers import bounds, first_fit, packing
from vbp_scheduler.solvers.budget import Budget

_DEALING_SHARE = 0.7  # of the work. After it, hosts are opened without displacing any VM first
_LOOSE = 1.1  # times the cost that seems needed. A solver that had no time can end far above it
_EMPTYING_SHARE = 0.6  # of the work that is left after the deal. The rest evens the hosts out


def pack(
    inventory: Inventory, load: MeasuredLoad, by_bookings: model.Plan, budget: Budget, seed: int
) -> model.Plan:
    """Deal the VMs out by their load. ``by_bookings`` gives a start and a bound."""
    vms, cloud = inventory.vms.waiting, Cloud(inventory)
    sums = load.host_series(inventory.assignment(vms, by_bookings.host_of, inventory.vms.host))
    hosts = np.unique(by_bookings.host_of[by_bookings.host_of != NOWHERE])
    keeps_limit = not load.is_over(sums[hosts], hosts).any()
    if keeps_limit and (inventory.devices or by_bookings.unplaced or not len(vms)):
        return by_bookings  # dealing would only even it out, and might strand devices
    proofs = list(load_bound.proofs(inventory, vms))
    costs = by_bookings.problem.costs
    least_cost = max(
        by_bookings.least_cost, *(each.cost_needed(len(vms), costs) for each in proofs)
    )

    packer = strict = _Packer(cloud, load, seed, ties_affinity=True)
    strict.start_from(by_bookings)
    strict.deal(budget.step(_DEALING_SHARE))
    loose = cloud.waiving(rules.preferences())
    if strict.unplaced:  # the other ceilings give way, and an affinity group may be placed in part
        relaxed = _Packer(loose, load, seed, ties_affinity=False)
        relaxed.take_over(strict.host_of)
        relaxed.deal(budget.step(_DEALING_SHARE))
        dealing_hosts.trade_large_for_small(
            relaxed.dealing, Budget(budget.remaining + first_fit.GRACE_SECONDS)
        )
        packer = relaxed if relaxed.unplaced < strict.unplaced else strict
    if packer is strict:
        strict.improve(0 if strict.unplaced else least_cost, budget)

    needed = max(proof.hosts_needed(len(vms) - packer.unplaced) for proof in proofs)
    if strict.unplaced or by_bookings.unplaced:
        # Only the bounds that hold without the other ceilings, and for fewer VMs, are valid then.
        least_unplaced = max(len(vms) - proof.most_placed for proof in proofs)
        problem = loose.problem(vms, inventory.hosts.cost)
        plan = bounds.plan(problem, packer.host_of, needed, least_unplaced)
    else:
        needed = max(needed, by_bookings.lower_bound)
        plan = bounds.plan(strict.problem, strict.host_of, needed, 0, least_cost)
    is_worse = plan.problem.cost(plan.host_of) > plan.problem.cost(by_bookings.host_of)
    return by_bookings if keeps_limit and is_worse else plan


class _Packer:
    """Runs a ``Dealing`` on the waiting VMs, and answers its questions about the other rules.

    With ``ties_affinity``, the dealing sees an affinity group without a host as one VM, a *unit*.
    """

    def __init__(self, cloud: Cloud, load: MeasuredLoad, seed: int, ties_affinity: bool) -> None:
        inventory, vms = cloud.inventory, cloud.inventory.vms.waiting
        compiled = cloud.compile(vms, inventory.hosts.cost)
        self.problem, self._limits = compiled.problem, compiled.spread_limits
        problem, leader = self.problem, np.arange(len(vms))
        self._packing = packing.Packing(problem)
        for group in problem.groups:
            if ties_affinity and group.policy is model.Policy.AFFINITY and not group.residents:
                leader[list(group.members)] = min(group.members, default=0)
        self._leaders, self._unit_of = np.unique(leader, return_inverse=True)
        self._members: list[list[int]] = [[] for _ in self._leaders]
        for vm, unit in enumerate(self._unit_of.tolist()):
            self._members[unit].append(vm)
        demand = model.load(problem.demand, self._unit_of, len(self._leaders))
        units = model.Problem(
            problem.free,
            np.minimum(demand, model.MAX_AMOUNT),
            problem.in_use,
            problem.allowed,
            problem.allowed_row[self._leaders],
            costs=problem.given_costs,
        )
        number_of = inventory.assignment(vms, self._unit_of, np.full(len(cloud.host_of), -1))
        loads = HostLoads(load, cloud.host_of, vms[self._leaders], number_of)
        self.dealing = Dealing(units, loads, self, inventory.hosts.capacity, seed)
        self._choice = dealing_hosts.HostChoice(self.dealing)
        devices = inventory.hosts.capacity[:, inventory.devices.columns].sum(axis=1)
        self._order = self._choice.best_first(devices, np.arange(problem.host_count))

    @property
    def host_of(self) -> model.Ints:
        return self._packing.host_of

    @property
    def unplaced(self) -> int:
        return len(self._packing.unplaced)

    def may_take(self, vm: int) -> model.Bools:
        problem, members = self.problem, self._members[vm]
        may = problem.allowed[problem.allowed_row[members[0]]]
        for other in members[1:]:
            may = may & problem.allowed[problem.allowed_row[other]]
        if (group := problem.group_of.item(members[0])) != model.NO_GROUP:
            may = may & (self._packing.group_room(group) > 0)
            if problem.groups[group].policy is model.Policy.AFFINITY:
                return may  # it boots together whatever the spread limits say
        for limit in self._limits:
            may = may & limit.may_take(members[0], self.host_of)
        return may

    def send(self, vm: int, host: int) -> None:
        for member in self._members[vm]:
            if self.host_of[member] != NOWHERE:
                self._packing.remove(member)
            if host != NOWHERE:
                self._packing.place(member, host)

    def start_from(self, by_bookings: model.Plan) -> None:
        """Keep most of a plan by bookings, unless its hosts are too few or too many."""
        dealing, costs = self.dealing, self.problem.costs
        used = self.problem.used(by_bookings.host_of)
        fewest = self._choice.fewest(self.problem.in_use, self._order)
        is_loose = costs @ used > _LOOSE * max(int(costs @ fewest), by_bookings.least_cost)
        if is_loose or not self._choice.carry_the_load(used):
            dealing.is_open = fewest
            return
        dealing.is_open = used
        for unit, host in enumerate(by_bookings.host_of[self._leaders].tolist()):
            has_room = (dealing.problem.demand[unit] <= dealing.room[:, host]).all()
            if host != NOWHERE and has_room and self.may_take(unit)[host]:
                dealing.send(unit, host)
        dealing_hosts.take_off_hot_hosts(dealing)

    def take_over(self, host_of: model.Ints) -> None:
        self.dealing.is_open = self.problem.used(host_of)
        for unit, host in enumerate(host_of[self._leaders].tolist()):
            self.dealing.send(unit, host)

    def deal(self, budget: Budget) -> None:
        dealing = self.dealing
        for unit in dealing.largest_first(np.flatnonzero(dealing.host_of == NOWHERE)):
            dealing.find_host(unit, self._order, budget)

    def improve(self, least_cost: int, budget: Budget) -> None:
        dealing, is_new = self.dealing, ~self.problem.in_use
        dealing.is_open = self.problem.used(self.host_of)
        dealing_hosts.empty_hosts(dealing, lambda: is_new, least_cost, budget.step(_EMPTYING_SHARE))
        dealing_hosts.even_out(dealing, np.arange(len(self._leaders)), budget.step(0.9))
