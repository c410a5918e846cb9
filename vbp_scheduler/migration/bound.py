"""A lower bound on the hosts in use, and on their cost, however many VMs are migrated."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import mobility
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.solvers import bounds, kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import pattern_lp

# Beyond these numbers of kinds, the pattern LP is too slow to add much to the simple bounds.
_MAX_VM_KINDS = 200
_MAX_KIND_PAIRS = 200_000
_TOLERANCE = 1e-6
# The rules that ``_repacking`` knows how to loosen. Leaving out the others keeps the bound valid.
_LOOSENED = (rules.Zone, rules.RequiredTraits, rules.Room, rules.ServerGroups)


class LowerBound(NamedTuple):
    """No assignment of the VMs uses fewer hosts, or hosts that cost less."""

    hosts: int
    cost: int  # in the whole numbers of ``Problem.costs``; equal to ``hosts`` if none has a cost
    cost_unit: float  # what one of those stands for, in watts for example


def repacked(inventory: Inventory, budget: Budget) -> LowerBound:
    """Return the bound for packing all VMs of a cloud anew, around those that must stay."""
    return of(_repacking(inventory), budget)


def of(problem: model.Problem, budget: Budget) -> LowerBound:
    """Return the bound for placing all VMs of a problem.

    The simple bounds take no time. The pattern LP raises them for as long as the budget lasts.
    """
    proofs, count = bounds.simple(problem), problem.vm_count
    hosts = max(proof.hosts_needed(count) for proof in proofs)
    merged = kinds.merge(problem)
    host_kinds, vm_kinds = merged.shape
    if 0 < vm_kinds <= _MAX_VM_KINDS and host_kinds * vm_kinds <= _MAX_KIND_PAIRS:
        each = merged.kinds()
        if problem.has_costs:
            costs = np.zeros(host_kinds)
            costs[merged.host_kind] = problem.costs / problem.costs.max(initial=1)
            lp = pattern_lp.PatternLP(each, costs * ~each.in_use)
            proofs += (solved.proof(merged) for solved in lp.rounds(budget.step(0.7)))
        for solved in pattern_lp.PatternLP(each).rounds(budget):
            hosts = max(hosts, solved.proof(merged).hosts_needed(count))
            if hosts >= problem.in_use.sum() + solved.objective - _TOLERANCE:
                break  # the objective only falls, and no bound exceeds it
    cost = problem.cheapest(hosts)
    if problem.has_costs:
        cost = max(cost, *(proof.cost_needed(count, problem.costs) for proof in proofs))
    return LowerBound(hosts, cost, problem.cost_unit)


def is_the_same(inventory: Inventory, moved: Inventory) -> bool:
    """Say whether moves have left the bound as it was. Fixing a broken rule can change it."""
    one, other = _repacking(inventory), _repacking(moved)
    arrays = ("free", "demand", "allowed", "allowed_row")
    same = all(np.array_equal(getattr(one, name), getattr(other, name)) for name in arrays)
    return same and one.groups == other.groups


def _repacking(inventory: Inventory) -> model.Problem:
    """Loosen each rule that the cloud breaks now, since a plan need not fix that."""
    inventory = inventory.without_broken_rules()
    hosts, vms = inventory.hosts, inventory.vms
    load = inventory.load(vms.host)
    capacity = np.where(hosts.enabled[:, None], np.maximum(hosts.capacity, load), load)
    # A resource that overloads a host beyond the model's range is left out, which only loosens.
    in_range = (capacity <= model.MAX_AMOUNT).all(axis=0)
    placed = (vms.host != NOWHERE) & (vms.group != model.NO_GROUP)
    pairs, together = np.unique(
        vms.group[placed] * len(capacity) + vms.host[placed], return_counts=True
    )
    most = np.array([group.max_per_host for group in inventory.groups], dtype=np.int64)
    np.maximum.at(most, pairs // max(len(capacity), 1), together)
    loose = Inventory(
        inventory.resources,
        dataclasses.replace(
            hosts, capacity=capacity * in_range, enabled=np.ones_like(hosts.enabled)
        ),
        dataclasses.replace(vms, demand=vms.demand * in_range),
        [dataclasses.replace(g, max_per_host=int(m)) for g, m in zip(inventory.groups, most)],
    )
    free_to_move = (vms.host != NOWHERE) & ~mobility.must_stay(inventory)
    cloud = Cloud(loose, waived=[rule for rule in rules.RULES if rule not in _LOOSENED])
    return cloud.problem(np.flatnonzero(free_to_move), costs=hosts.cost)
