"""The compute nodes, as Nova lists them."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Iterable

from vbp_scheduler.openstack import blazar, names
from vbp_scheduler.openstack.api import Api, Incomplete, Json, read_each, unix_time, unless_missing
from vbp_scheduler.openstack.power import parked


@dataclasses.dataclass(frozen=True, eq=False)
class ComputeNode:
    uuid: str
    name: str  # in the tables
    hypervisor: Json  # Nova's records
    service: Json
    aggregates: tuple[str, ...]  # their names
    is_alone: bool  # the only node behind its service host
    is_reserved: bool = False  # by Blazar; known only if the aggregates were read

    @property
    def service_host(self) -> str:
        return self.service["host"]

    @property
    def hypervisor_hostname(self) -> str:
        return self.hypervisor["hypervisor_hostname"]

    @property
    def zone(self) -> str:
        return self.service["zone"] or ""

    @property
    def is_up(self) -> bool:
        return is_up(self.service)

    @property
    def is_enabled(self) -> bool:
        return self.service["status"] == "enabled"

    @property
    def is_parked(self) -> bool:
        """Whether ``vbp optimize`` has disabled it, and can wake it again."""
        mark = parked.mark_of(self.service)
        return mark is not None and mark.state is not parked.PowerState.FAILED

    @property
    def is_bare_metal(self) -> bool:
        return self.hypervisor["hypervisor_type"] == "ironic"

    @property
    def can_migrate(self) -> bool:
        """A live migration names a service host, so it cannot choose among nodes behind one."""
        return self.is_alone and not self.is_bare_metal

    @property
    def takes_vms(self) -> bool:
        return self.is_up and self.is_enabled and self.can_migrate and not self.is_reserved

    @property
    def place(self) -> tuple[str, str]:
        """Its service host and, only where that is not enough, its hypervisor hostname."""
        return self.service_host, "" if self.is_alone else self.hypervisor_hostname

    def is_at(self, host: str, hypervisor_hostname: str) -> bool:
        return self.place in ((host, ""), (host, hypervisor_hostname))


def read(api: Api, aggregates: Iterable[Json] = (), roots: Iterable[str] = ()) -> list[ComputeNode]:
    """``roots`` are Placement's root providers: any that is a node is found, even if not listed."""
    listed = {
        hypervisor["id"]: hypervisor
        for hypervisor in api.pages("/os-hypervisors/detail", "hypervisors")
    }
    # Nova ends the list early at a page that has a host which is not mapped to its cell.
    for hypervisor in read_each(lambda uuid: _hypervisor(api, uuid), set(roots) - listed.keys()):
        if hypervisor:
            listed[hypervisor["id"]] = hypervisor
    services = parked.with_our_reasons(api, api.compute_services())
    host_of = {uuid: hypervisor["service"]["host"] for uuid, hypervisor in listed.items()}
    if unknown := set(host_of.values()) - services.keys():
        raise Incomplete(f"{min(unknown)} has a hypervisor, but no compute service is listed")
    siblings = collections.Counter(host_of.values())
    name_of = names.unique(
        {
            uuid: host if siblings[host] == 1 else listed[uuid]["hypervisor_hostname"]
            for uuid, host in host_of.items()
        }
    )
    member_of, reserved = collections.defaultdict(list), set()
    for aggregate in aggregates:
        for host in aggregate["hosts"] or ():
            member_of[host].append(aggregate["name"])
            if blazar.governs(aggregate):
                reserved.add(host)
    nodes = [
        ComputeNode(
            uuid=uuid,
            name=name_of[uuid],
            hypervisor=listed[uuid],
            service=services[host],
            aggregates=tuple(member_of[host]),
            is_alone=siblings[host] == 1,
            is_reserved=host in reserved,
        )
        for uuid, host in host_of.items()
    ]
    return sorted(nodes, key=lambda node: node.name)


def is_up(service: Json) -> bool:
    return service["state"] == "up" and not service["forced_down"]


def has_lost_hypervisor(service: Json) -> bool:
    """Nova's libvirt driver disables its own service without libvirtd, and enables it again."""
    reason = service.get("disabled_reason") or ""
    return service["status"] == "disabled" and reason.startswith("AUTO:")


def has_reported(service: Json, earlier: Json) -> bool:
    """Nova calls a service up for a minute after its last report, so only a new one shows life."""
    return _updated_s(service) > _updated_s(earlier)


def _updated_s(service: Json) -> float:
    return unix_time(service["updated_at"]) if service["updated_at"] else -math.inf


def _hypervisor(api: Api, uuid: str) -> Json | None:
    return unless_missing(lambda: api.nova(f"/os-hypervisors/{uuid}")["hypervisor"])
