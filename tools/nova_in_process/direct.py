"""Boots in steps, in an order that the caller chooses, at a third of the API's cost.

The scheduler, Placement and the computes' resource trackers are real. This module stands in for
the API and the conductor: it writes their rows, and tries alternates when a compute's claim fails.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any
from unittest import mock

from nova import exception, objects
from nova.compute import utils as compute_utils
from nova.network import model as network_model
from nova.scheduler import utils as scheduler_utils
from nova.virt import hardware
from oslo_utils import timeutils

from tools.nova_in_process import bare
from tools.nova_in_process.cloud import Cloud


@dataclasses.dataclass
class Server:
    spec: Any
    selections: list[Any] = dataclasses.field(default_factory=list)  # the host, then alternates
    instance: Any = None
    host: str | None = None
    failed_claims: int = 0


def specs(*size: int, count: int = 1, specs: Mapping[str, str] | None = None) -> list[Any]:
    """As ``bare.request``, with the NUMA topology that the flavor asks for."""
    made = bare.request(*size, count=count, specs=dict(specs or {}))
    for spec in made:
        spec.numa_topology = hardware.numa_get_constraints(spec.flavor, spec.image)
    return made


def create(
    *size: int, group: str | None = None, project: str = "project", **more: Any
) -> list[Server]:
    """Make one request pending. The arguments are those of ``specs``."""
    made = specs(*size, **more)
    for spec in made:
        spec.project_id = project
        if group:
            spec.instance_group = objects.InstanceGroup.get_by_uuid(spec._context, group)
            spec.scheduler_hints = {"group": [group]}
            objects.InstanceGroup.add_members(spec._context, group, [spec.instance_uuid])
    bare.record(made)
    return [Server(spec) for spec in made]


def schedule(worker: Any, request: Sequence[Server]) -> None:
    """Choose hosts, and claim them in Placement."""
    spec = request[0].spec
    if spec.instance_group:
        spec.instance_group = objects.InstanceGroup.get_by_uuid(
            spec._context, spec.instance_group.uuid
        )
        spec.instance_group.hosts = spec.instance_group.get_hosts()
    for server, selections in zip(request, bare.select(worker, [each.spec for each in request])):
        server.selections = list(selections)


def send(server: Server) -> None:
    """Move a scheduled server from its build request to its cell."""
    spec = server.spec
    if server.selections:
        server.instance = objects.Instance(
            spec._context,
            uuid=spec.instance_uuid,
            project_id=spec.project_id,
            user_id="user",
            flavor=spec.flavor,
            vcpus=spec.vcpus,
            memory_mb=spec.memory_mb,
            root_gb=spec.root_gb,
            ephemeral_gb=0,
            vm_state="building",
            numa_topology=spec.numa_topology and spec.numa_topology.obj_clone(),
            pci_requests=spec.pci_requests.obj_clone(),
            system_metadata={"image_base_image_ref": Cloud.IMAGE},
            image_ref=Cloud.IMAGE,
            display_name="vm",
            hostname="vm",
            power_state=1,
            info_cache=objects.InstanceInfoCache(network_info=network_model.NetworkInfo()),
        )
        server.instance.create()
        cell = objects.CellMapping.get_by_uuid(spec._context, server.selections[0].cell_uuid)
        owner = {"project_id": spec.project_id, "user_id": "user"}
        objects.InstanceMapping(
            spec._context, instance_uuid=spec.instance_uuid, cell_mapping=cell, **owner
        ).create()
    bare.settle([spec])


def build(cloud: Cloud, server: Server) -> None:
    """Claim on the compute, or else on the alternates in turn. Without ``host``, it is in ERROR."""
    if server.instance is None:
        send(server)
    for attempt, selection in enumerate(server.selections):
        manager = cloud.services.computes[selection.service_host].manager
        if attempt and not _claim_in_placement(manager, server, selection):
            continue
        if _claim_on_compute(manager, server, selection):
            server.host = selection.service_host
            break
        server.failed_claims += 1
        cloud.placement.release(server.spec.instance_uuid)
    if server.instance:
        server.instance.vm_state = "active" if server.host else "error"
        server.instance.launched_at = timeutils.utcnow()
        server.instance.save()
    if server.host:
        _track(manager, "update_usage", server.instance, selection.nodename)


def delete(cloud: Cloud, server: Server) -> None:
    instance = server.instance
    instance.vm_state = "deleted"
    _track(cloud.services.computes[server.host].manager, "update_usage", instance, instance.node)
    instance.destroy()
    cloud.placement.release(instance.uuid)
    server.host = None


def boot(cloud: Cloud, worker: Any, request: Sequence[Server]) -> list[str | None]:
    schedule(worker, request)
    for server in request:
        build(cloud, server)
    return [server.host for server in request]


def _claim_in_placement(manager: Any, server: Server, selection: Any) -> bool:
    spec, asked = server.spec, json.loads(selection.allocation_request)
    version = selection.allocation_request_version
    return scheduler_utils.claim_resources(
        spec._context, manager.reportclient, spec, spec.instance_uuid, asked, version
    )


def _claim_on_compute(manager: Any, server: Server, selection: Any) -> bool:
    spec, instance = server.spec, server.instance
    allocations = json.loads(selection.allocation_request)["allocations"]
    if spec.requested_resources:
        scheduler_utils.fill_provider_mapping(spec, selection)
        if instance.pci_requests.requests:
            compute_utils.update_pci_request_with_placement_allocations(
                spec._context,
                manager.reportclient,
                instance.pci_requests.requests,
                spec.get_request_group_mapping(),
            )
    try:
        limits = selection.limits.to_dict()
        _track(manager, "instance_claim", instance, selection.nodename, allocations, limits)
    except exception.ComputeResourcesUnavailable:
        return False
    if instance.pci_requests.requests:
        manager.rt.allocate_pci_devices_for_instance(spec._context, instance)
    return True


def _track(manager: Any, method: str, instance: Any, *args: Any) -> None:
    """The tracker would report the unchanged inventory to Placement each time, which is slow."""
    with mock.patch.object(manager.rt, "_update_to_placement"):
        getattr(manager.rt, method)(instance._context, instance, *args)
