"""With failure domains, a migration never brings members of a group into one rack.

This holds for anti-affinity and soft anti-affinity groups. A member may move within its rack, or to
a rack that has no other member.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.cloud.spread_limit import NO_LABEL
from vbp_scheduler.errors import quote

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class GroupsAcrossDomains(base.Rule):
    purposes = (base.Purpose.MIGRATION,)
    is_preference = True

    @classmethod
    def applies(cls, inventory: Inventory) -> bool:
        return bool(inventory.hosts.failure_domain_name and len(inventory.groups))

    def __init__(self, inventory: Inventory, purpose: base.Purpose) -> None:
        super().__init__(inventory, purpose)
        self._domain_of = self.hosts.domain_numbers
        is_member = inventory.has_policy(model.Policy.ANTI_AFFINITY)
        is_member |= inventory.has_policy(model.Policy.SOFT_ANTI_AFFINITY)
        self._group_of = np.where(is_member, self.vms.group, NO_LABEL)

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        if self._group_of[vm] == NO_LABEL:
            return self.everywhere * base.NO_LIMIT
        members = cloud.inventory.group_members[self._group_of[vm]]
        hosts = cloud.host_of[members[members != vm]]
        limit = 1 - np.isin(self._domain_of, self._domain_of[hosts[hosts != NOWHERE]])
        if (source := self.vms.host[vm]) != NOWHERE:
            limit[self._domain_of == self._domain_of[source]] = base.NO_LIMIT
        return limit

    def brought_together(self, cloud: Cloud) -> list[int]:
        """List the groups of which a member has come to a rack that has another."""
        members = np.flatnonzero((self._group_of != NO_LABEL) & (cloud.host_of != self.vms.host))
        return sorted(
            {
                self._group_of.item(vm)
                for vm in members[self.vms.host[members] != NOWHERE].tolist()
                if not self.how_many(cloud, vm)[cloud.host_of[vm]]
            }
        )

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        group = self.groups[self._group_of[vm]]
        return (
            f"moving it would bring two members of the group {quote(group.name)} into one "
            f"{self.hosts.failure_domain_name}"
        )

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        one_each = np.ones(len(self.groups), dtype=np.int64)
        builder.limit_spread(self._group_of, one_each, self._domain_of, cloud.host_of)

    def kinds(self) -> model.Ints:
        source = np.append(self._domain_of, NOWHERE)[self.vms.host]
        return np.column_stack((self._group_of, source * (self._group_of != NO_LABEL)))
