"""Only an open host takes VMs: one that is enabled, has not failed and is not being drained.

A host that is over capacity in any resource also takes no restart and no migration. It does take a
boot that asks for none of that resource, as it would in Placement.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.rules import base

if TYPE_CHECKING:
    from vbp_scheduler.cloud.builder import ProblemBuilder
    from vbp_scheduler.cloud.state import Cloud


class Availability(base.Rule):
    def takes(self, cloud: Cloud, vm: int) -> model.Bools:
        return available(cloud)

    def how_many(self, cloud: Cloud, vm: int) -> model.Ints:
        return available(cloud) * base.NO_LIMIT

    def why_not(self, cloud: Cloud, vm: int, host: int) -> str:
        return "the host is over capacity" if cloud.is_open[host] else "the host is disabled"

    def why_none(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        return f"there is no enabled {candidates.noun}"

    def host_noun(self, cloud: Cloud, vm: int, candidates: base.Candidates) -> str:
        return candidates.noun if available(cloud).all() else f"usable {candidates.noun}"

    def compile(self, cloud: Cloud, builder: ProblemBuilder) -> None:
        builder.restrict_all(available(cloud))

    def kinds(self) -> model.Ints:
        return np.zeros(len(self.vms.names), dtype=np.int64)


def available(cloud: Cloud) -> model.Bools:
    """Flag the hosts that take VMs at all, for the cloud's purpose."""
    if cloud.purpose is base.Purpose.BOOT:
        return cloud.is_open
    return cloud.is_open & (cloud.free >= 0).all(axis=1)
