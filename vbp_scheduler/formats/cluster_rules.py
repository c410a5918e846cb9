"""Read VMware's rules that keep VMs apart or together, as RVTools exports them.

A rule becomes a server group. But a VM can be in only one group, so the VMs of rules that overlap,
or of another kind, stay where they are.
"""

from __future__ import annotations

import collections
import dataclasses
import re

from vbp_scheduler import model
from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.cloud.inventory import Inventory, ServerGroup
from vbp_scheduler.errors import quote_some
from vbp_scheduler.formats import columns, reading
from vbp_scheduler.formats.parsed_table import ParsedTable

_POLICIES = {"antiaffinity": model.Policy.ANTI_AFFINITY, "affinity": model.Policy.AFFINITY}
_REASON = "has a cluster rule that no server group can express"


def add(inventory: Inventory, table: ParsedTable, notes: reading.Notes) -> Inventory:
    """Return the inventory with the rules of the VMs' table, if it has any."""
    if not table.sheet.columns.keys() & {columns.RULE_KINDS, columns.RULE_NAMES}:
        return inventory
    members: dict[tuple[str, str], list[int]] = collections.defaultdict(list)
    cells = zip(table.texts(columns.RULE_KINDS), table.texts(columns.RULE_NAMES))
    for vm, (kinds, names) in enumerate(cells):
        for rule in _rules(kinds, names):
            members[rule].append(vm)
    vms, groups, unexpressed = inventory.vms, list(inventory.groups), []
    group_of, movable, reasons = vms.group.copy(), vms.movable.copy(), list(vms.stay_reasons)
    for (kind, name), its_vms in members.items():
        policy = _POLICIES.get(re.sub(r"[\W_]", "", kind.lower()))
        if policy and name and (group_of[its_vms] == model.NO_GROUP).all():
            group_of[its_vms] = len(groups)
            groups.append(ServerGroup(_unused(name, groups), policy))
            continue
        unexpressed.append(name or kind)
        movable[its_vms] = False
        for vm in its_vms:
            reasons[vm] = stay_reasons.join(stay_reasons.split(f"{reasons[vm]};{_REASON}"))
    if unexpressed:
        notes.doubt(
            f"{table.sheet.path}: no server group can express the cluster rule(s) "
            f"{quote_some(unexpressed)}; their VMs are not migrated, and may break them if they "
            "are placed anew"
        )
    vms = dataclasses.replace(vms, group=group_of, movable=movable, stay_reasons=reasons)
    return dataclasses.replace(inventory, vms=vms, groups=groups)


def _rules(kinds: str, names: str) -> list[tuple[str, str]]:
    """Pair each kind with its name. Both cells are lists, and one name may hold a comma."""
    each_kind, each_name = (
        re.findall(r"[^,;\s](?:[^,;]*[^,;\s])?", cell) for cell in (kinds, names)
    )
    if len(each_kind) == 1:
        return [(kinds, names)]
    if len(each_kind) != len(each_name):
        return [("", name) for name in each_name or each_kind]
    return list(dict.fromkeys(zip(each_kind, each_name)))


def _unused(name: str, groups: list[ServerGroup]) -> str:
    return f"{name} ({len(groups) + 1})" if any(group.name == name for group in groups) else name
