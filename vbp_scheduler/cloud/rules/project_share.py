"""With ``max_project_share``, a host holds at most that share of a project's VMs, rounded up.

All of the project's VMs in the inventory count, also those that have no host yet. The members of
an affinity group boot together whatever the share.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import ceilings, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.rules import base
from vbp_scheduler.cloud.spread_limit import NO_LABEL
from vbp_scheduler.errors import quote
from vbp_scheduler.solvers import rows

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class ProjectShare(base.Rule):
    purposes = (base.Purpose.BOOT, base.Purpose.MIGRATION)
    is_preference = True

    @classmethod
    def applies(cls, inventory: Inventory) -> bool:
        return (inventory.ceilings.max_project_share or 1) < 1 and any(inventory.vms.projects)

    def __init__(self, inventory: Inventory, purpose: base.Purpose) -> None:
        super().__init__(inventory, purpose)
        names, project_of, sizes = np.unique(
            self.vms.projects, return_inverse=True, return_counts=True
        )
        self._most = ceilings.most_on_a_host(inventory.ceilings.max_project_share or 1, sizes)
        is_limited = (names != "") & (self._most < sizes)
        self._project_of = np.where(is_limited[project_of], project_of, NO_LABEL)
        self._members = np.split(np.argsort(project_of, kind="stable"), np.cumsum(sizes)[:-1])
        self._is_bound = (self._project_of != NO_LABEL) & ~(
            inventory.has_policy(model.Policy.AFFINITY)
        )

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        """At 0.25, a project of 10 VMs may have 3 on a host. One that has 2 takes 1 more."""
        if not self._is_bound[vm]:
            return self.everywhere * base.NO_LIMIT
        project = self._project_of[vm]
        return np.maximum(self._most[project] - cloud.count(self._members[project]), 0)

    def crowded(self, cloud: Cloud) -> model.Ints:
        """Return the VMs whose host has more than its share of their project."""
        vms = np.flatnonzero((self._project_of != NO_LABEL) & (cloud.host_of != NOWHERE))
        pair = rows.distinct(np.column_stack((self._project_of, cloud.host_of))[vms])[1]
        return vms[np.bincount(pair)[pair] > self._most[self._project_of[vms]]]

    def is_crowded(self, cloud: Cloud, vm: int) -> bool:
        """Say whether one VM is among those of ``crowded``."""
        project = self._project_of[vm]
        return bool(cloud.count(self._members[project])[cloud.host_of[vm]] > self._most[project])

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        most = self._most[self._project_of[vm]]
        return (
            f"--max-project-share allows a host no more than {most:,} of the VMs of project "
            f"{quote(self.vms.projects[vm])}"
        )

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        each_host = np.arange(len(self.everywhere))
        builder.limit_spread(self._project_of, self._most, each_host, cloud.host_of)

    def kinds(self) -> model.Ints:
        return np.column_stack((self._project_of, self._is_bound))
