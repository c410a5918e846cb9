"""Say why VMs stay on a host that was to be drained."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import migration, model
from vbp_scheduler.cli import unplaced
from vbp_scheduler.cloud import eligibility, stay_reasons
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import quote


def reasons(
    inventory: Inventory,
    plan: migration.Consolidation,
    cold_migrate: bool = False,
    move_locked: bool = False,
) -> dict[int, str]:
    drained = list(plan.settings.drain)
    vms = np.flatnonzero(np.isin(plan.host_of, drained))
    if not len(vms):
        return {}
    takers = eligibility.takes_vms(inventory, inventory.load(inventory.vms.host))
    takers[drained] = False
    others = dataclasses.replace(
        inventory, hosts=dataclasses.replace(inventory.hosts, enabled=takers)
    )
    no_room = unplaced.reasons(others, inventory.assignment(vms, NOWHERE, plan.host_of))

    def reason(vm: int) -> str:
        if not inventory.vms.movable[vm]:
            return stay_reasons.explain(inventory.vms.stay_reasons[vm], cold_migrate, move_locked)
        return _rule(others, plan, vm) or no_room[vm]

    return {vm: reason(vm) for vm in vms.tolist()}


def _rule(inventory: Inventory, plan: migration.Consolidation, vm: int) -> str:
    """Name the rule or option that holds a VM, if room is not what it lacks."""
    vms, settings = inventory.vms, plan.settings
    group = None if vms.group[vm] == model.NO_GROUP else inventory.groups[vms.group[vm]]
    if inventory.hosts.is_governed[vms.host[vm]]:
        return f"another service governs its host ({inventory.hosts.unavailable[vms.host[vm]]})"
    if group and group.policy is model.Policy.AFFINITY:
        return f"Nova cannot live-migrate a member of the affinity group {quote(group.name)}"
    allowed, row_of = inventory.allowed
    free = inventory.hosts.capacity - inventory.load(plan.host_of)
    if not (allowed[row_of[vm]] & (vms.demand[vm] <= free).all(axis=1)).any():
        return ""
    if settings.max_moves is not None and len(plan.moves) >= settings.max_moves:
        return f"--max-moves {settings.max_moves} is used up"
    if group and not group.policy.is_hard and not settings.break_soft_groups:
        return (
            f"moving it would make the {group.policy.value} group {quote(group.name)} worse; "
            "--break-soft-groups allows that"
        )
    return ""
