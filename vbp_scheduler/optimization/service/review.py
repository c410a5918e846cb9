"""Read the whole cloud, and work out all that is too slow for a check."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from vbp_scheduler import capacity, inventory, model, options
from vbp_scheduler.consolidation import bound
from vbp_scheduler.openstack import flavors, snapshot
from vbp_scheduler.openstack.api import Api, Json, time_stamp
from vbp_scheduler.optimization import exemptions, reserve
from vbp_scheduler.optimization.pools import Pools
from vbp_scheduler.optimization.service import switchboard
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import DAY_S, Settings
from vbp_scheduler.solvers.budget import Budget

# Only a metric shows the bound. More time may tighten it, and takes more of a core.
_BOUND_SECONDS = 5.0


@dataclasses.dataclass(frozen=True, eq=False)
class Review:
    begun_s: float
    taken: snapshot.Snapshot
    settings: Settings  # with the exemptions that the cloud itself holds
    migrations: list[Json]  # the recent ones, of every kind
    pools: Pools
    parked: model.Bools
    exempt: model.Bools
    reserve: reserve.Reserve
    warnings: list[str]

    @property
    def found(self) -> inventory.Inventory:
        return self.taken.inventory

    @property
    def hosts(self) -> list[str]:
        """Each node's service host."""
        return [node.service_host for node in self.taken.nodes]


def take(api: Api, settings: Settings) -> Review:
    """Only reads. Raises CloudError."""
    begun_s, taken = time.time(), snapshot.take(api, exempt_tag=settings.exempt_tag)
    aggregates = api.aggregates()
    since = begun_s - max(DAY_S, settings.move_pause, settings.min_empty_time)
    migrations = api.migrations(**{"changes-since": time_stamp(since)})
    unknown = set(settings.exempt_aggregates) - {aggregate["name"] for aggregate in aggregates}
    warnings = [f"exempt_aggregates: the cloud has no aggregate {name}" for name in sorted(unknown)]
    settings = _with_exemptions(settings, taken, aggregates)

    found = taken.inventory
    parked = np.array([switchboard.can_wake(node.service, settings) for node in taken.nodes], bool)
    kept = reserve.review(found, found.hosts.enabled, parked, begun_s, settings)
    if at_risk := [found.hosts.names[host] for host in kept.proof.at_risk]:
        warnings.append(
            f"some servers could not be restarted if these failed: {', '.join(at_risk)}"
        )
    warnings += [f"{host} is never parked while it has a leaked allocation" for host in taken.leaks]
    exempt = exemptions.hosts(found.hosts, settings)
    exempt |= np.array([not node.can_migrate for node in taken.nodes], dtype=bool)
    pools = Pools(found.hosts)
    return Review(begun_s, taken, settings, migrations, pools, parked, exempt, kept, warnings)


def count_headroom(api: Api, review: Review, journal: Journal) -> None:
    """For the metrics: the bound on the hosts in use, and how many more of each flavor fit."""
    found = reserve.with_hosts_on(review.found, review.found.hosts.enabled | review.parked)
    listed, unoffered = flavors.read(api, review.taken)
    counted = capacity.count(found, listed, review.settings.failures, proof=review.reserve.proof)
    fits = {flavor.name: flavor.fits for flavor in counted.flavors}
    journal.flavors = {**dict.fromkeys(unoffered, 0), **fits}
    journal.set(hosts_lower_bound=bound.repacked(found, Budget(_BOUND_SECONDS)).hosts)


def _with_exemptions(
    settings: Settings, taken: snapshot.Snapshot, aggregates: list[Json]
) -> Settings:
    named = set(settings.exempt_servers)
    servers = [
        server.id
        for server in taken.servers.values()
        if server.name in named or settings.exempt_tag in server.tags
    ]
    unpacked = [aggregate["name"] for aggregate in aggregates if _is_left_to_nova(aggregate)]
    return dataclasses.replace(
        settings,
        exempt_servers=(*named, *servers),
        exempt_aggregates=(*settings.exempt_aggregates, *unpacked),
    )


def _is_left_to_nova(aggregate: Json) -> bool:
    """The plugin does not pack such hosts, so boots would undo each drain."""
    try:
        return float(aggregate["metadata"].get(options.AGGREGATE_MULTIPLIER, 1)) == 0
    except ValueError:
        return False
