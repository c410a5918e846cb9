"""Count the room for more VMs now, with the parked hosts awake, and after a consolidation."""

from __future__ import annotations

import dataclasses
import logging

from vbp_scheduler import capacity, migration
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import Inventory, Vms
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.errors import quote
from vbp_scheduler.solvers import auto
from vbp_scheduler.solvers.budget import Budget

LOG = logging.getLogger(__name__)

# Of the work that is left at each step.
_PLACING_SHARE, _COUNTING_SHARE, _CONSOLIDATION_SHARE = 0.2, 0.3, 0.7


@dataclasses.dataclass(frozen=True, eq=False)
class Outlook:
    inventory: Inventory  # with a host for each waiting VM that found one
    now: capacity.Capacity
    awake: capacity.Capacity | None  # with the parked hosts, if there are any
    plan: migration.Consolidation
    after: capacity.Capacity  # once the plan's moves are made
    plan_was_cut: bool  # whether the time limit ended the search for the plan


def count(inventory: Inventory, flavors: Vms, failures: int, budget: Budget, seed: int) -> Outlook:
    """Count how many more of each flavor fit, with room kept for ``failures`` domains to fail."""
    inventory = _with_hosts_for_all(inventory, budget.step(_PLACING_SHARE), seed)
    # Counting takes as long as it takes, and must not leave the plan without time.
    planning = budget.share(_CONSOLIDATION_SHARE)
    plan = migration.consolidate(inventory, planning, seed=seed, failures=failures)
    was_cut = planning.was_cut or planning.expired
    now = after = capacity.count(inventory, flavors, failures, budget.step(_COUNTING_SHARE))
    awake = None
    if inventory.hosts.is_parked.any():
        share = budget.step(_COUNTING_SHARE)
        awake = capacity.count(inventory.with_parked_awake(), flavors, failures, share)
    if plan.moves:
        share = budget.step(_COUNTING_SHARE)
        after = capacity.count(inventory, flavors, failures, share, plan.host_of, plan.failover)
    return Outlook(inventory, now, awake, plan, after, was_cut)


def _with_hosts_for_all(inventory: Inventory, budget: Budget, seed: int) -> Inventory:
    """Place the VMs that have no host, so that the room they need is not counted as free."""
    waiting = inventory.vms.waiting
    if not len(waiting):
        return inventory
    first = quote(inventory.vms.names[waiting[0]])
    LOG.warning("VMs without a host are packed first: %s in all, first %s", len(waiting), first)
    plan = auto.solve(Cloud(inventory, waived=rules.preferences()).problem(waiting), budget, seed)
    host_of = inventory.assignment(waiting, plan.host_of, inventory.vms.host)
    return dataclasses.replace(inventory, vms=dataclasses.replace(inventory.vms, host=host_of))
