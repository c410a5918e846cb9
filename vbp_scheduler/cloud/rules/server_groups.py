"""Nova's hard server group policies.

Anti-affinity allows ``max_per_host`` members on a host. Affinity sends a member to a host that runs
one already, or anywhere if no member runs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.errors import quote

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class ServerGroups(base.Rule):
    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        group = cloud.inventory.group_of(vm)
        if group is None or not group.policy.is_hard:
            return self.everywhere * base.NO_LIMIT
        members = cloud.members(self.vms.group[vm])
        if group.policy is model.Policy.ANTI_AFFINITY:
            return np.maximum(group.max_per_host - members, 0)
        return (members > 0 if members.any() else self.everywhere) * base.NO_LIMIT

    def takes(self, cloud: Cloud, vm: int) -> model.Bools:
        return self.how_many(cloud, vm) > 0 if cloud.inventory.group_of(vm) else self.everywhere

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        group = self.groups[self.vms.group[vm]]
        return f"it breaks the {group.policy.value} of {group.name}"

    def why_none(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        group = self.groups[self.vms.group[vm]]
        return f"the {group.policy.value} rule of group {quote(group.name)} leaves it no host"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        for index, members in builder.by_label(self.vms.group):
            group = self.groups[index]
            if group.policy is model.Policy.ANTI_AFFINITY:
                builder.keep_apart(members, cloud.members(index), group.max_per_host)
            elif group.policy is model.Policy.AFFINITY:
                builder.keep_together(members, cloud.members(index))

    def kinds(self) -> model.Ints:
        return self.vms.group
