"""Read the whole cloud, and work out all that is too slow for a check."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from vbp_scheduler import capacity, model, options
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import bound
from vbp_scheduler.openstack import nodes, snapshot
from vbp_scheduler.openstack.api import Api, Json, time_stamp
from vbp_scheduler.openstack.apply import halt
from vbp_scheduler.openstack.power.parked import mark_of
from vbp_scheduler.openstack.snapshot import flavors
from vbp_scheduler.optimization import exemptions, reserve
from vbp_scheduler.optimization.pools import Pools, domain_aggregates
from vbp_scheduler.optimization.service import power_states
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.staying_on import StayingOn
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings
from vbp_scheduler.solvers.budget import Budget

# Only a metric shows the bound. More time may tighten it, and takes more of a core.
_BOUND_SECONDS = 5.0


@dataclasses.dataclass(frozen=True, eq=False)
class Review:
    begun_s: float
    taken: snapshot.Snapshot
    configured: OptimizeSettings
    settings: OptimizeSettings  # with the exemptions that the cloud itself holds
    migrations: list[Json]  # the recent ones, of every kind
    pools: Pools
    parked: model.Bools
    exempt: model.Bools  # never parked
    out_of_service: model.Bools  # down, or disabled by others
    displaced: model.Bools  # the VMs on those hosts
    parking_fault: str  # why no host may be parked, if that is so
    domain_fault: str  # if failure domains are unclear, no host is emptied or parked
    damages: list[halt.Damage]  # no migration starts while there is any
    reserve: reserve.Reserve
    warnings: list[str]

    @property
    def inventory(self) -> Inventory:
        return self.taken.inventory

    @property
    def hosts(self) -> list[str]:
        """Each node's service host."""
        return [node.service_host for node in self.taken.nodes]


def take(api: Api, settings: OptimizeSettings, last: Review | None = None) -> Review:
    """Only reads. Raises CloudError."""
    # First, so that a host that is parked meanwhile does not seem both enabled and on maintenance.
    staying_on = StayingOn(api, settings)
    begun_s = time.time()
    taken = snapshot.take(
        api, exempt_tag=settings.exempt_tag, failure_domain=settings.failure_domain
    )
    inventory = dataclasses.replace(taken.inventory, ceilings=settings.ceilings)
    taken = dataclasses.replace(taken, inventory=inventory)
    aggregates = api.aggregates()
    since = begun_s - max(DAY_S, settings.move_pause, settings.min_empty_time)
    migrations = api.migrations(**{"changes-since": time_stamp(since)})
    warnings = _unknown_exemptions(settings, taken, aggregates)
    configured, settings = settings, _with_exemptions(settings, taken, aggregates)

    parked = np.array([power_states.can_wake(node.service, settings) for node in taken.nodes], bool)
    out = np.array([is_out_of_service(node, node.service) for node in taken.nodes], dtype=bool)
    # Room that is held without a server, as on the source of an evacuation, needs no new host.
    is_server = np.array(list(map(bool, inventory.vms.server_ids)), dtype=bool)
    displaced = is_server & np.isin(inventory.vms.host, np.flatnonzero(out))
    on = inventory.hosts.enabled
    is_comparable = last and last.inventory.hosts.names == inventory.hosts.names
    earlier = last.reserve.standby if last and is_comparable else None
    kept = reserve.review(
        inventory, on, parked, begun_s, settings, displaced=displaced, earlier=earlier
    )
    if at_risk := [inventory.hosts.names[host] for host in kept.proof.at_risk]:
        warnings.append(
            f"some servers could not be restarted if these failed: {', '.join(at_risk)}"
        )
    warnings += [f"{host} is never parked while it has a leaked allocation" for host in taken.leaks]
    exempt = exemptions.hosts(inventory.hosts, settings)
    exempt |= np.array([not node.can_migrate for node in taken.nodes], dtype=bool)
    for host, node in enumerate(taken.nodes):
        if reason := staying_on.reason(node):
            exempt[host] = True
            warnings.append(f"{node.name} is never parked: {reason}")
    domain_fault = _domain_fault(taken)
    are_alike = _are_domains_alike(api, settings.failure_domain, aggregates)
    return Review(
        begun_s,
        taken,
        configured,
        settings,
        migrations,
        Pools(inventory.hosts, domain_aggregates(inventory) if are_alike else set()),
        parked,
        exempt,
        out_of_service=out,
        displaced=displaced,
        parking_fault=staying_on.fault or domain_fault,
        domain_fault=domain_fault,
        damages=halt.damages(aggregates),
        reserve=kept,
        warnings=warnings,
    )


def is_out_of_service(node: nodes.ComputeNode, service: Json | None) -> bool:
    """Whether a node's servers may need other hosts: it is down, or disabled by someone else."""
    if not service or not node.can_migrate:
        return False
    return not nodes.is_up(service) or (service["status"] != "enabled" and not mark_of(service))


def count_headroom(api: Api, review: Review, journal: Journal) -> None:
    """For the metrics: the bound on the hosts in use, and how many more of each flavor fit."""
    inventory = reserve.with_hosts_on(
        review.inventory, review.inventory.hosts.enabled | review.parked
    )
    listed, unoffered = flavors.read(api, review.taken)
    evacuated = reserve.with_vms_on(inventory, review.reserve.host_of)
    failures, proof = review.settings.failures, review.reserve.proof
    counted = capacity.count(evacuated, listed, failures, proof=proof)
    fits = {flavor.name: flavor.fits for flavor in counted.flavors}
    journal.flavors = {**dict.fromkeys(unoffered, 0), **fits}
    journal.set(hosts_lower_bound=bound.repacked(inventory, Budget(_BOUND_SECONDS)).hosts)


def _domain_fault(taken: snapshot.Snapshot) -> str:
    """An empty host that is out of service needs no failure domain yet."""
    hosts, vms = taken.inventory.hosts, taken.inventory.vms
    in_use = taken.inventory.vm_counts(vms.host) > 0
    matters = (hosts.enabled | hosts.is_parked | in_use) & ~hosts.is_governed
    domains = [hosts.failure_domains[host] for host in np.flatnonzero(matters).tolist()]
    if not taken.domain_faults or all(domain and "," not in domain for domain in domains):
        return ""
    return f"no host is emptied or parked, since {'. Also, '.join(taken.domain_faults)}"


def _are_domains_alike(api: Api, key: str, aggregates: list[Json]) -> bool:
    """Whether no boot can ask for some failure domains, by a flavor or by their other metadata."""
    if not key:
        return False
    naming = [each["metadata"] for each in aggregates if key in (each["metadata"] or {})]
    if any(metadata.keys() - {key, "availability_zone"} for metadata in naming):
        return False
    listed = api.pages("/flavors/detail", "flavors", is_public="None")
    specs = (spec for flavor in listed for spec in flavor.get("extra_specs", {}))
    return not any(spec in (key, f"aggregate_instance_extra_specs:{key}") for spec in specs)


def _unknown_exemptions(
    settings: OptimizeSettings, taken: snapshot.Snapshot, aggregates: list[Json]
) -> list[str]:
    servers = taken.servers.values()
    return exemptions.unknown(
        settings,
        servers={*taken.servers, *taken.inventory.vms.names, *(s.name for s in servers)},
        projects={server.project for server in servers},
        aggregates={aggregate["name"] for aggregate in aggregates},
    )


def _with_exemptions(
    settings: OptimizeSettings, taken: snapshot.Snapshot, aggregates: list[Json]
) -> OptimizeSettings:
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
