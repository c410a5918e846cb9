"""Which hosts ``vbp optimize`` would keep on for a placement, if no burst of boots came."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.optimization import exemptions, parking, reserve
from vbp_scheduler.optimization.pools import Pools, domain_aggregates
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers.budget import Budget


class KeptOn(NamedTuple):
    """No host is flagged twice."""

    in_use: model.Bools
    standby: model.Bools
    spare: model.Bools
    left_alone: model.Bools  # empty, but exempt, or disabled or governed by others
    proof: failover.Failover

    @property
    def on(self) -> model.Bools:
        return self.in_use | self.standby | self.spare | self.left_alone


def after(
    inventory: Inventory,
    host_of: model.Ints,
    settings: OptimizeSettings | None = None,
    proof: failover.Failover | None = None,
    budget: Budget | None = None,
) -> KeptOn:
    """Return the hosts that are on with the VMs as in ``host_of``. ``proof`` spares making one."""
    settings, hosts = settings or OptimizeSettings(), inventory.hosts
    placed = np.flatnonzero(host_of != NOWHERE)
    inventory = reserve.with_vms_on(inventory, host_of)
    if len(placed) < len(host_of):
        inventory = dataclasses.replace(inventory, vms=inventory.vms.take(placed))
    proof = proof or failover.prove(inventory, settings.failures, budget, quick=True)
    cloud, pools = Cloud(inventory), Pools(hosts, domain_aggregates(inventory))
    standby = np.isin(np.arange(len(hosts.names)), proof.standby)
    usable, exempt = hosts.enabled & ~hosts.is_governed, exemptions.hosts(hosts, settings)
    fleet = parking.Fleet(pools, cloud, usable, hosts.is_parked, exempt, np.zeros(len(usable)))
    spare = parking.needed_without_bursts(fleet, standby, settings) & ~standby
    left_alone = (exempt | ~usable) & ~hosts.is_parked & ~(cloud.in_use | standby | spare)
    return KeptOn(cloud.in_use, standby, spare, left_alone, proof)
