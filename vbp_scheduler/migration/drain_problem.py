"""A running cloud, seen as the question of which hosts to empty and where their VMs go."""

from __future__ import annotations

import copy

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.host_loads import HostLoads
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.migration.settings import MoveCost, Settings

# The LP values an emptied host at this many moves. That is more than any host has VMs, so fewer
# hosts beat fewer moves. A much larger value would only cost precision.
_MOVES_PER_HOST = 1001


class DrainProblem:
    """Everything that the searches and programs know about a cloud.

    ``problem`` is what the cloud's rules compile to: it has their columns, masks and groups, for
    the cloud as it runs now. So every plan obeys a new rule, and the planner need not know it. A
    *mask* is a row of ``problem.allowed``: the hosts that a VM may use.

    The VMs of ``problem`` are sorted by ``source``, their present hosts. VMs that must move
    together are one VM there. In this package, "VM" means one of ``problem``, unless it says "the
    inventory's".

    :param closed: the hosts that must take no VM.
    :param may_evict: whether a VM may leave a host that is kept. Then ``problem`` has all VMs that
        can move; otherwise, only those of the hosts that can be emptied.
    :param waive_preferences: whether the rules that are only preferences give way.
    """

    def __init__(
        self,
        inventory: Inventory,
        settings: Settings,
        closed: model.Bools | None = None,
        *,
        may_evict: bool = False,
        waive_preferences: bool = False,
    ) -> None:
        self.inventory, self.limits, self.may_evict = inventory, settings.limits, may_evict
        waived = rules.preferences() if waive_preferences else []
        if settings.break_soft_groups:
            waived.append(rules.SoftGroups)
        cloud = Cloud(inventory, Purpose.MIGRATION, waived=waived)
        self._cloud = cloud = cloud if closed is None else cloud.closing(closed)
        host_of, stays, leader = cloud.host_of, cloud.must_stay, cloud.leaders

        self.vm_counts = cloud.vm_counts
        limit = settings.max_moves
        self.max_moves = len(host_of) if limit is None else min(limit, len(host_of))
        self.can_empty = self.vm_counts <= self.max_moves
        self.can_empty[host_of[stays]] = False

        may_move = ~stays if may_evict else np.isin(host_of, np.flatnonzero(self.can_empty))
        self._vms = np.flatnonzero(may_move & (host_of != NOWHERE))
        leaders = np.unique(leader[self._vms])
        # These two translate between the VMs of ``problem`` and the inventory's.
        self.leaders = leaders[np.argsort(host_of[leaders], kind="stable")]
        self.number_of = np.full(len(host_of), -1)
        self.number_of[self.leaders] = np.arange(len(leaders))
        self.number_of[self._vms] = self.number_of[leader[self._vms]]
        self.source = host_of[self.leaders]
        self._first_vm = np.searchsorted(self.source, np.arange(len(self.vm_counts) + 1))

        compiled = cloud.compile(self.leaders, costs=inventory.hosts.cost)
        self.problem, self.is_soft, self.spread_limits = compiled
        # Where load was measured: the hosts' summed series, and whether ``max_load`` must be kept.
        measured, self.keeps_load = MeasuredLoad.of(inventory), bool(cloud.rule(rules.CpuLoad))
        self.loads: HostLoads | None = None
        if measured:
            self.loads = HostLoads(measured, host_of, self.leaders, self.number_of)
        self.load = self.problem.load(self.source)
        self.groups_on: list[list[int]] = [[] for _ in self.vm_counts]
        for index, group in enumerate(self.problem.groups):
            for host in group.residents:
                self.groups_on[host].append(index)
        # Weights that make resources comparable. If the average VM has 4 vCPUs, a vCPU weighs 1/4.
        self.unit = len(self.source) / np.maximum(self.problem.demand.sum(axis=0), 1)

        # For each VM, the migrations that it stands for and their cost; then each host's total.
        self.moves = _sums(np.ones(len(host_of), dtype=np.int64), self.number_of, len(leaders))
        each_cost = move_costs(inventory, settings.move_cost)
        self.move_costs = _sums(each_cost, self.number_of, len(leaders))
        self.emptying_costs = _sums(self.move_costs, self.source, len(self.vm_counts))
        self.typical_move_cost = max(self.move_costs.sum() / max(self.moves.sum(), 1), 1)
        # What the LP gains by emptying each host, in typical moves.
        costs = self.problem.costs
        self.savings = costs / max(costs.mean() if len(costs) else 0, 1) * _MOVES_PER_HOST

    def by_bookings(self) -> DrainProblem:
        """Return the same problem, blind to the load that moves would add."""
        blind = copy.copy(self)
        blind.loads, blind.keeps_load = None, False
        return blind

    def vms_of(self, host: int) -> model.Ints:
        """Return the VMs that run on a host now."""
        return np.arange(self._first_vm[host], self._first_vm[host + 1])

    def assignment(self, host_of: model.Ints) -> model.Ints:
        """Turn a host for each VM of ``problem`` into one for each VM of the inventory."""
        hosts = host_of[self.number_of[self._vms]]
        return self.inventory.assignment(self._vms, hosts, self.inventory.vms.host)

    def start(self) -> Cloud:
        """Return the cloud before the first move, with the rules that every move must keep."""
        return self._cloud.waiving(rule for rule in rules.RULES if not rule.is_checked)


def _sums(amounts: model.Ints, index_of: model.Ints, count: int) -> model.Ints:
    return model.load(amounts[:, None], index_of, count)[:, 0]


def move_costs(inventory: Inventory, move_cost: MoveCost) -> model.Ints:
    """Return the cost of moving each of the inventory's VMs: 1, or by RAM, 1 plus its MB.

    No move is free, so that of two plans that copy as much RAM the shorter wins.
    """
    costs = np.ones(len(inventory.vms.names), dtype=np.int64)
    for resource, demand in zip(inventory.resources, inventory.vms.demand.T):
        if move_cost is MoveCost.RAM and resource.name == "MEMORY_MB":
            costs += demand // resource.scale
    return costs
