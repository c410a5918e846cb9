"""What a request spec asks for: resources, kinds of host, and a server group."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import nova.conf
from nova import objects
from nova.scheduler import utils as scheduler_utils

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.plugin.sources import hardware as hardware_module
from vbp_scheduler.plugin.sources import placement


@dataclasses.dataclass(frozen=True)
class HostConstraints:
    """Which hosts an instance may use, whatever their load."""

    zone: str | None = None
    traits: frozenset[str] = frozenset()
    forbidden_traits: frozenset[str] = frozenset()
    hosts: frozenset[str] = frozenset()  # empty: any
    nodes: frozenset[str] = frozenset()


@dataclasses.dataclass(frozen=True, eq=False)
class InstanceRequirements:
    """What one instance needs. It is hashed by identity, so equal instances share an object."""

    demand: placement.Amounts  # of Placement's resource classes
    constraints: HostConstraints
    group: ServerGroup | None
    spec: Any  # the fields that Nova's aggregate filters read
    hardware: hardware_module.HardwareNeeds | None = None
    request_size: int = 1  # the number of instances that it was created with

    @property
    def project(self) -> str:
        return self.spec.project_id or ""

    @functools.cached_property
    def all_demand(self) -> placement.Amounts:
        """The demand, plus huge pages and the PCI devices that Placement does not track."""
        return {**self.demand, **self.hardware.demand} if self.hardware else self.demand

    def is_like(self, other: InstanceRequirements) -> bool:
        return (self.demand, self.constraints, self.group) == (
            other.demand,
            other.constraints,
            other.group,
        )


def of_spec(spec: Any) -> InstanceRequirements:
    request = scheduler_utils.ResourceRequest.from_request_spec(spec)
    groups = request._rg_by_id.values()
    constraints = HostConstraints(
        zone=field(spec, "availability_zone"),
        traits=frozenset(request.all_required_traits),
        forbidden_traits=frozenset().union(
            *(group.forbidden_traits for group in groups if not group.use_same_provider)
        ),
        hosts=frozenset(field(spec, "force_hosts") or ()),
        nodes=frozenset(field(spec, "force_nodes") or ()),
    )
    demand = request.merged_resources()
    if not all(0 < amount <= model.MAX_AMOUNT for amount in demand.values()):
        raise ValueError(f"no host can offer {demand}")
    small_spec = objects.RequestSpec(
        flavor=spec.flavor, image=field(spec, "image"), project_id=field(spec, "project_id")
    )
    group = _group(field(spec, "instance_group"))
    size = max(field(spec, "num_instances") or 1, 1)
    return InstanceRequirements(demand, constraints, group, small_spec, _hardware(spec), size)


def needs_hardware(spec: Any) -> bool:
    """Return whether the compute has to claim NUMA cells or PCI devices for the instance."""
    devices = field(spec, "pci_requests")
    return bool(field(spec, "numa_topology") or (devices and field(devices, "requests")))


def _hardware(spec: Any) -> hardware_module.HardwareNeeds | None:
    if not needs_hardware(spec):
        return None
    topology, devices = field(spec, "numa_topology"), field(spec, "pci_requests")
    requests = [request.obj_clone() for request in (devices and field(devices, "requests")) or ()]
    for request in requests:  # those of a move may name the providers on its old host
        request.spec = [{k: v for k, v in s.items() if k != "rp_uuids"} for s in request.spec]
    topology = topology.obj_clone() if topology else None
    return hardware_module.HardwareNeeds(topology, requests, field(spec, "network_metadata"))


def different_host(spec: Any) -> frozenset[str]:
    """Return the instances that this one must not share a host with."""
    named = (field(spec, "scheduler_hints") or {}).get("different_host")
    is_enabled = named and "DifferentHostFilter" in nova.conf.CONF.filter_scheduler.enabled_filters
    return frozenset(named or () if is_enabled else ())


def _group(group: Any) -> ServerGroup | None:
    if group is None or not field(group, "uuid") or not field(group, "policy"):
        return None
    policy, multiplier = model.Policy(group.policy), f"{group.policy}_weight_multiplier"
    if not policy.is_hard and nova.conf.CONF.filter_scheduler[multiplier.replace("-", "_")] <= 0:
        return None  # the operator has turned this policy off
    most = int(group.rules.get("max_server_per_host", 1))
    return ServerGroup(group.uuid, policy, max(most, 1))


def field(nova_object: Any, name: str) -> Any:
    """Read a field that may be unset, without a lazy load."""
    return getattr(nova_object, name) if name in nova_object else None


def is_move(spec: Any) -> bool:
    """Return whether the instance exists already. Only then does the conductor name a cell."""
    destination = field(spec, "requested_destination")
    return destination is not None and field(destination, "cell") is not None
