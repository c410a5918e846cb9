"""The compute nodes, with what Placement says of them."""

from __future__ import annotations

import collections
import concurrent.futures
import dataclasses
from collections.abc import Sequence

from vbp_scheduler.openstack import names
from vbp_scheduler.openstack.api import Api, CloudError, Json

Amounts = collections.Counter[str]  # by resource class
_PARALLEL_READS = 8


@dataclasses.dataclass(frozen=True)
class Node:
    uuid: str
    name: str  # in the tables
    service_host: str
    hypervisor_hostname: str
    zone: str
    is_up: bool
    is_enabled: bool
    # A live migration names a service host, so it cannot choose among the nodes behind one.
    can_migrate: bool

    @property
    def takes_vms(self) -> bool:
        return self.is_up and self.is_enabled and self.can_migrate


@dataclasses.dataclass(frozen=True)
class Usage:
    """A node's provider and those nested in it, added up. Sharing providers belong to no node."""

    capacity: Amounts
    held: dict[str, Amounts]  # by consumer

    def free(self, resource: str) -> int:
        return self.capacity[resource] - sum(held[resource] for held in self.held.values())


def read(api: Api) -> list[Node]:
    services = api.compute_services()
    hypervisors = [found for found in api.hypervisors() if found["service"]["host"] in services]
    siblings = collections.Counter(found["service"]["host"] for found in hypervisors)
    is_alone = {found["id"]: siblings[found["service"]["host"]] == 1 for found in hypervisors}

    def name(found: Json) -> str:
        return found["service"]["host"] if is_alone[found["id"]] else found["hypervisor_hostname"]

    name_of = names.unique({found["id"]: name(found) for found in hypervisors})
    nodes = []
    for found in hypervisors:
        service = services[found["service"]["host"]]
        nodes.append(
            Node(
                uuid=found["id"],
                name=name_of[found["id"]],
                service_host=service["host"],
                hypervisor_hostname=found["hypervisor_hostname"],
                zone=service["zone"] or "",
                is_up=is_up(service),
                is_enabled=service["status"] == "enabled",
                can_migrate=is_alone[found["id"]] and found["hypervisor_type"] != "ironic",
            )
        )
    return sorted(nodes, key=lambda node: node.name)


def is_up(service: Json) -> bool:
    return service["state"] == "up" and not service["forced_down"]


def place_of(server: Json) -> tuple[str, str]:
    """A server's service host and hypervisor hostname; empty if it has none."""
    host = server.get("OS-EXT-SRV-ATTR:host")
    return host or "", server.get("OS-EXT-SRV-ATTR:hypervisor_hostname") or ""


def usages(api: Api, nodes: Sequence[Node]) -> list[Usage]:
    query = f"?in_tree={nodes[0].uuid}" if len(nodes) == 1 else ""
    trees = collections.defaultdict(list)
    for provider in api.placement(f"/resource_providers{query}")["resource_providers"]:
        trees[provider["root_provider_uuid"]].append(provider["uuid"])
    with concurrent.futures.ThreadPoolExecutor(_PARALLEL_READS) as pool:
        return list(pool.map(lambda node: _usage(api, trees.get(node.uuid, ())), nodes))


def _usage(api: Api, providers: Sequence[str]) -> Usage:
    usage = Usage(Amounts(), {})
    for uuid in providers:
        try:
            inventories = api.placement(f"/resource_providers/{uuid}/inventories")["inventories"]
            allocations = api.placement(f"/resource_providers/{uuid}/allocations")["allocations"]
        except CloudError as error:
            if error.status == 404:  # deleted since it was listed
                continue
            raise
        for resource, inventory in inventories.items():
            usable = (inventory["total"] - inventory["reserved"]) * inventory["allocation_ratio"]
            usage.capacity[resource] += int(usable)
        for consumer, allocation in allocations.items():
            usage.held.setdefault(consumer, Amounts()).update(allocation["resources"])
    return usage
