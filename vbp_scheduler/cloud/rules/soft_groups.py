"""A migration plan makes no soft server group worse, unless ``--break-soft-groups`` is given.

Soft anti-affinity members on different hosts stay apart, and soft affinity members that share a
host move together or not at all. A boot only weighs these policies, and a restart ignores them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.errors import quote
from vbp_scheduler.solvers import rows

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class SoftGroups(base.Rule):
    purposes = (base.Purpose.MIGRATION,)

    def __init__(self, inventory: Inventory, purpose: base.Purpose) -> None:
        super().__init__(inventory, purpose)
        vms, is_member = self.vms, inventory.has_policy(model.Policy.SOFT_AFFINITY)
        members = np.flatnonzero(is_member & (vms.host != NOWHERE))
        first, place = rows.distinct(np.column_stack((vms.group, vms.host))[members])
        # For each VM: the first of the soft affinity members on its host, or else itself.
        self.leaders = np.arange(len(vms.names))
        self.leaders[members] = members[first[place]]

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        limit = self.everywhere * base.NO_LIMIT
        group = cloud.inventory.group_of(vm)
        if group and group.policy is model.Policy.SOFT_ANTI_AFFINITY:
            members = cloud.inventory.group_members[self.vms.group[vm]]
            were_apart = members[self.vms.host[members] != self.vms.host[vm]]
            limit[cloud.count(were_apart) > 0] = 0
        return limit

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        group = self.groups[self.vms.group[vm]]
        return (
            f"moving it would make the {group.policy.value} group {quote(group.name)} worse; "
            "--break-soft-groups allows that"
        )

    def why_not_as_a_whole(self, cloud: Cloud) -> str:
        went_to: dict[tuple[int, int], int] = {}
        for vm in np.flatnonzero(cloud.inventory.has_policy(model.Policy.SOFT_AFFINITY)).tolist():
            group, before, after = self.vms.group[vm], self.vms.host[vm], cloud.host_of[vm]
            if went_to.setdefault((group, before), after) != after:
                return f"the moves split {self.groups[group].name}"
        return ""

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        """Soft affinity needs nothing here: the builder merges a leader and its followers."""
        for index, members in builder.by_label(self.vms.group):
            if self.groups[index].policy is model.Policy.SOFT_ANTI_AFFINITY:
                builder.keep_apart(members, cloud.members(index), 1, is_soft=True)

    def kinds(self) -> model.Ints:
        return self.vms.group
