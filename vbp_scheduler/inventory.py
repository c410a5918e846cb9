"""Named hosts and VMs, as files and clouds describe them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from vbp_scheduler import model

NOWHERE = -1
ALONE = -1


@dataclasses.dataclass(frozen=True)
class Resource:
    """One dimension. Amounts are whole numbers: ``scale`` of them make one of Placement's units."""

    name: str  # a Placement resource class, such as VCPU or MEMORY_MB
    scale: int = 1


@dataclasses.dataclass(frozen=True)
class ServerGroup:
    name: str
    policy: model.Policy
    max_per_host: int = 1


@dataclasses.dataclass(frozen=True, eq=False)
class Hosts:
    names: Sequence[str]
    capacity: model.Ints  # a row per host, a column per resource
    zones: Sequence[str]  # "" for none
    enabled: model.Bools  # False: keeps its VMs, takes no new ones


@dataclasses.dataclass(frozen=True, eq=False)
class Vms:
    names: Sequence[str]
    demand: model.Ints  # a row per VM, a column per resource
    zones: Sequence[str]  # "" for any
    host: model.Ints  # where it runs now, or NOWHERE
    movable: model.Bools
    group: model.Ints  # an index into Inventory.groups, or model.NO_GROUP
    start_s: model.Floats  # 0 where not given
    lifetime_s: model.Floats  # inf: it stays
    burst: model.Ints  # equal for VMs that are pending together, or ALONE


@dataclasses.dataclass(frozen=True, eq=False)
class Inventory:
    resources: Sequence[Resource]
    hosts: Hosts
    vms: Vms
    groups: Sequence[ServerGroup] = ()
