"""A lower bound on the hosts in use, and on their cost, however many VMs are migrated."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import load_bound, repacking
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.solvers import bounds, kinds
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.patterns import pattern_lp

# Beyond these numbers of kinds, the pattern LP is too slow to add much to the simple bounds.
_MAX_VM_KINDS = 200
_MAX_KIND_PAIRS = 200_000
_TOLERANCE = 1e-6


class LowerBound(NamedTuple):
    """No assignment of the VMs uses fewer hosts, or hosts that cost less."""

    hosts: int
    cost: int  # in the whole numbers of ``Problem.costs``; equal to ``hosts`` if none has a cost
    cost_unit: float  # what one of those stands for, in watts for example


def repacked(inventory: Inventory, budget: Budget, keeps_load: bool = False) -> LowerBound:
    """Return the bound for packing all VMs of a cloud anew, around those that must stay.

    With ``keeps_load``, it holds only for plans that take no host over ``max_load``.
    """
    by_load = load_bound.proofs(inventory, repacking.movable(inventory)) if keeps_load else ()
    return of(repacking.problem(inventory), budget, by_load)


def of(problem: model.Problem, budget: Budget, known: Iterable[bounds.Bound] = ()) -> LowerBound:
    """Return the bound for placing all VMs of a problem, from the ``known`` ones and its own.

    The simple bounds take no time. The pattern LP raises them for as long as the budget lasts.
    """
    proofs, count = [*bounds.simple(problem), *known], problem.vm_count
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
    """Say whether the bound is the same after moves. Fixing a broken rule can change it."""
    one, other = repacking.problem(inventory), repacking.problem(moved)
    arrays = ("free", "demand", "allowed", "allowed_row")
    same = all(np.array_equal(getattr(one, name), getattr(other, name)) for name in arrays)
    return same and one.groups == other.groups
