"""Say why VMs have no host, or stay on a host that was to be drained. The rules give the words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import rules, stay_reasons
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.solvers import rows

# Each reason takes a pass over all hosts, so only so many different VMs get one of their own.
_FEWEST_REASONS, _MOST_REASONS = 20, 2000
_MOST_COMPARISONS = 3_000_000  # reasons times hosts times resources
_MOST_SAMPLES = 200_000_000  # with measured load: reasons times hosts times samples
_NO_ROOM = "no room was found"


def unplaced(inventory: Inventory, host_of: model.Ints) -> dict[int, str]:
    """Give a reason for each VM without a host. Those too large for every host come first."""
    cloud = Cloud(inventory, host_of=host_of, waived=rules.preferences())
    vms, load = np.flatnonzero(host_of == NOWHERE), MeasuredLoad.of(inventory)
    if not load:
        return {vm: reason or _NO_ROOM for vm, reason in _why_nowhere(cloud, vms).items()}
    most = np.clip(
        _MOST_SAMPLES // (len(load.limits) * len(load.times_s)), _FEWEST_REASONS, _MOST_REASONS
    )
    reasons = _why_nowhere(cloud, vms, int(most), also=[rules.CpuLoad(inventory, Purpose.BOOT)])
    return {vm: reason or f"{_NO_ROOM} within --max-load" for vm, reason in reasons.items()}


def misfits(inventory: Inventory, vms: model.Ints) -> dict[int, str]:
    """Give a reason for each of ``vms`` that would not fit even if the cloud were empty."""
    nowhere = np.full(len(inventory.vms.names), NOWHERE)
    cloud = Cloud(inventory, host_of=nowhere, waived=rules.preferences())
    return {vm: reason for vm, reason in _why_nowhere(cloud, vms).items() if reason}


def staying(
    inventory: Inventory,
    host_of: model.Ints,
    drained: Sequence[int],
    *,
    used_up_moves: int | None = None,
    break_soft_groups: bool = False,
    cold_migrate: bool = False,
    move_locked: bool = False,
) -> dict[int, str]:
    """Give a reason for each VM that a plan, which ends in ``host_of``, leaves on a drained host.

    ``used_up_moves`` is the plan's ``--max-moves``, if it has that many moves.
    """
    if not len(drained):
        return {}
    cloud = Cloud(inventory, Purpose.MIGRATION, host_of, rules.preferences()).closing(drained)
    cloud.is_open &= Cloud(inventory, Purpose.MIGRATION).available  # as the planner found them
    vms, soft_groups = cloud.vms_on(drained), cloud.rule(rules.SoftGroups)
    by_hard_rules = _why_nowhere(cloud.waiving([rules.SoftGroups]), vms, most=len(vms))

    def reason(vm: int) -> str:
        if not inventory.vms.movable[vm]:
            return stay_reasons.explain(inventory.vms.stay_reasons[vm], cold_migrate, move_locked)
        if by_hard_rules[vm]:
            return by_hard_rules[vm]
        if used_up_moves is not None:
            return f"--max-moves {used_up_moves} is used up"
        group = inventory.group_of(vm)
        if soft_groups and group and not group.policy.is_hard and not break_soft_groups:
            return soft_groups.why_not(cloud, vm, NOWHERE)
        return _NO_ROOM

    return {vm: reason(vm) for vm in vms.tolist()}


def _why_nowhere(
    cloud: Cloud, vms: model.Ints, most: int | None = None, also: Sequence[rules.Rule] = ()
) -> dict[int, str]:
    """Map each VM to the reason why no host takes it, or to "" if one does.

    To save time, only the first ``most`` kinds of VM are examined. The others also get "".
    """
    if not len(vms):
        return {}
    capacity, table = cloud.inventory.hosts.capacity, cloud.inventory.vms
    may_fit = (table.demand[vms] <= capacity.max(axis=0)).all(axis=1)
    vms = vms[np.argsort(may_fit, kind="stable")]
    most = most or max(min(_MOST_COMPARISONS // capacity.size, _MOST_REASONS), _FEWEST_REASONS)
    known: dict[tuple[int, str, str], str] = {}
    reasons = {}
    kinds = rows.distinct(np.column_stack([cloud.kinds, *(rule.kinds() for rule in also)]))[1]
    for vm, kind in zip(vms.tolist(), kinds[vms].tolist()):
        # VMs of one kind suit the same hosts, but may name other zones and traits.
        request = (kind, table.zones[vm], table.required_traits[vm])
        if request not in known and len(known) < most:
            known[request] = cloud.why_nowhere(vm, also)
        reasons[vm] = known.get(request, "")
    return reasons
