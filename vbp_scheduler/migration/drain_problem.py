"""A running cloud, seen as the question of which hosts to empty and where their VMs go."""

from __future__ import annotations

import collections
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import eligibility
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.migration.settings import MoveCost, Settings
from vbp_scheduler.solvers import rows

# More than any host's VMs, so that hosts come first. Much more would only cost precision.
_MOVES_PER_HOST = 1001


class DrainProblem:
    """``problem`` asks where the VMs of the hosts that can be emptied could go.

    Its free space and group residents are those of the cloud as it runs now, and its VMs are
    sorted by ``source``, their hosts. With ``every_vm`` it has all VMs that can move. ``closed``
    hosts take none. Three preferences are stated as rules, so that no search can overlook them:

    - The members of a soft affinity group that share a host are one VM of ``problem``.
    - A soft anti-affinity group is one of its groups, flagged in ``is_soft``.
    - Further resources measure the room that free devices leave to other VMs.
    """

    def __init__(
        self,
        inventory: Inventory,
        max_moves: int | None = None,
        *,
        move_cost: MoveCost = MoveCost.COUNT,
        every_vm: bool = False,
        closed: model.Bools | None = None,
        break_soft_groups: bool = False,
        spare_devices: bool = True,
    ) -> None:
        self.inventory, host_of = inventory, inventory.vms.host
        self.break_soft_groups = break_soft_groups
        self.vm_counts = inventory.vm_counts(host_of)
        self.max_moves = len(host_of) if max_moves is None else min(max_moves, len(host_of))
        leader = (
            np.arange(len(host_of)) if break_soft_groups else eligibility.soft_leaders(inventory)
        )
        stays = np.isin(leader, leader[eligibility.must_stay(inventory)])
        self.can_empty = self.vm_counts <= self.max_moves
        self.can_empty[host_of[stays]] = False

        may_move = ~stays if every_vm else np.isin(host_of, np.flatnonzero(self.can_empty))
        self._vms = np.flatnonzero(may_move & (host_of != NOWHERE))
        leaders = np.unique(leader[self._vms])
        self.leaders = leaders[np.argsort(host_of[leaders], kind="stable")]
        self.number_of = np.full(len(host_of), -1)  # each VM's number in ``problem``
        self.number_of[self.leaders] = np.arange(len(leaders))
        self.number_of[self._vms] = self.number_of[leader[self._vms]]
        self.source = host_of[self.leaders]
        self._first_vm = np.searchsorted(self.source, np.arange(len(self.vm_counts) + 1))

        # What moving each VM of ``problem`` takes: migrations, and what ``move_cost`` counts.
        self.moves = self._sums(np.ones((len(host_of), 1), dtype=np.int64))[:, 0]
        self.move_costs = self._sums(_move_costs(inventory, move_cost)[:, None])[:, 0]
        self.emptying_costs = model.load(
            self.move_costs[:, None], self.source, len(self.vm_counts)
        )[:, 0]

        groups = inventory.hard_groups(self.leaders, host_of)
        soft_groups = [] if break_soft_groups else self._soft_groups()
        self.is_soft = [False] * len(groups) + [True] * len(soft_groups)
        self.problem = self._problem([*groups, *soft_groups], closed, spare_devices)
        self.load = self.problem.load(self.source)
        self.groups_on: list[list[int]] = [[] for _ in self.vm_counts]
        for index, group in enumerate(self.problem.groups):
            for host in group.residents:
                self.groups_on[host].append(index)
        # One unit of each resource, in typical VMs: this makes resources comparable.
        self.unit = len(self.source) / np.maximum(self.problem.demand.sum(axis=0), 1)
        self.typical_move_cost = max(self.move_costs.sum() / max(self.moves.sum(), 1), 1)
        # What emptying each host is worth to a linear program, in typical moves.
        costs = self.problem.costs
        self.savings = costs / max(costs.mean() if len(costs) else 0, 1) * _MOVES_PER_HOST

    @classmethod
    def of(cls, inventory: Inventory, settings: Settings, **more: Any) -> DrainProblem:
        return cls(
            inventory,
            settings.max_moves,
            move_cost=settings.move_cost,
            break_soft_groups=settings.break_soft_groups,
            **more,
        )

    def vms_of(self, host: int) -> model.Ints:
        return np.arange(self._first_vm[host], self._first_vm[host + 1])

    def assignment(self, host_of: model.Ints) -> model.Ints:
        """Turn a host for each VM of ``problem`` into one for each VM of the inventory."""
        hosts = host_of[self.number_of[self._vms]]
        return self.inventory.assignment(self._vms, hosts, self.inventory.vms.host)

    def _sums(self, amounts: model.Ints) -> model.Ints:
        return model.load(amounts, self.number_of, len(self.leaders))

    def _problem(
        self, groups: list[model.Group], closed: model.Bools | None, spare_devices: bool
    ) -> model.Problem:
        inventory = self.inventory
        load = inventory.load(inventory.vms.host)
        free = np.maximum(inventory.hosts.capacity - load, 0)
        # VMs that stay together may be too large for the model's range, and so for any host.
        demand = self._sums(inventory.vms.demand)
        allowed, allowed_row = self._allowed(too_large=demand.max(axis=1) > model.MAX_AMOUNT)
        allowed = allowed & eligibility.takes_vms(inventory, load)
        if closed is not None:
            allowed &= ~closed
        demand = np.minimum(demand, model.MAX_AMOUNT)
        if spare_devices:
            free, demand = eligibility.with_device_reserves(inventory, free, demand)
        return model.Problem(
            free=(free.T * allowed.any(axis=0)).T,
            demand=demand,
            in_use=self.vm_counts > 0,
            allowed=allowed,
            allowed_row=allowed_row,
            groups=[_with_members_as_residents(group, self.source) for group in groups],
            costs=inventory.hosts.cost,
        )

    def _allowed(self, too_large: model.Bools) -> tuple[model.Bools, model.Ints]:
        """VMs that stay together go only to hosts that suit each of them."""
        allowed, row_of_vm = self.inventory.allowed
        row_of, numbers = row_of_vm[self.leaders], self.number_of[self._vms]
        own_rows = {vm: np.zeros_like(allowed[0]) for vm in np.flatnonzero(too_large).tolist()}
        differs = row_of_vm[self._vms] != row_of[numbers]
        for vm, row in zip(numbers[differs].tolist(), row_of_vm[self._vms[differs]].tolist()):
            own_rows[vm] = own_rows.get(vm, allowed[row_of[vm]]) & allowed[row]
        if not own_rows:
            return allowed, row_of
        more = np.array(list(own_rows.values()))
        first, kind = rows.distinct(more)
        row_of[list(own_rows)] = len(allowed) + kind
        return np.vstack((allowed, more[first])), row_of

    def _soft_groups(self) -> list[model.Group]:
        vms = self.inventory.vms
        is_member = eligibility.members_of(self.inventory, model.Policy.SOFT_ANTI_AFFINITY)
        members = collections.defaultdict(list)
        residents: dict[int, collections.Counter[int]] = collections.defaultdict(
            collections.Counter
        )
        for vm in np.flatnonzero(is_member & (vms.host != NOWHERE)).tolist():
            if self.number_of[vm] >= 0:
                members[vms.group[vm]].append(int(self.number_of[vm]))
            else:
                residents[vms.group[vm]][int(vms.host[vm])] += 1
        apart = model.Policy.ANTI_AFFINITY
        return [model.Group(apart, some, 1, residents[group]) for group, some in members.items()]


def _move_costs(inventory: Inventory, move_cost: MoveCost) -> model.Ints:
    """No move is free, so that of two plans that copy as much RAM the shorter wins."""
    effort = np.ones(len(inventory.vms.names), dtype=np.int64)
    for resource, demand in zip(inventory.resources, inventory.vms.demand.T):
        if move_cost is MoveCost.RAM and resource.name == "MEMORY_MB":
            effort += demand // resource.scale
    return effort


def _with_members_as_residents(group: model.Group, source: model.Ints) -> model.Group:
    """Each VM counts against its present host, so any move can be delayed or called off."""
    residents = collections.Counter(source[list(group.members)].tolist())
    residents.update(group.residents)
    return model.Group(group.policy, group.members, group.max_per_host, residents)
