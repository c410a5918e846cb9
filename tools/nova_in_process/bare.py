"""Large fleets: hosts that exist only in Nova's database and in Placement.

No compute service stands behind them, so requests go straight to the real scheduler, which claims
in the real Placement. The compute node rows change only through ``report``.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from typing import Any
from unittest import mock

import oslo_messaging
from nova import context as nova_context
from nova import objects
from nova.scheduler import manager

from tools.nova_in_process.cloud import Cloud
from tools.nova_in_process.placement import Inventory


def add_host(cloud: Cloud, name: str, vcpus: int, ram_mb: int, disk_gb: int = 1000) -> str:
    """Return the UUID of the new host's resource provider."""
    add_service(cloud, name)
    return add_node(cloud, name, name, {"VCPU": vcpus, "MEMORY_MB": ram_mb, "DISK_GB": disk_gb})


def add_service(cloud: Cloud, host: str) -> None:
    context = nova_context.get_admin_context()
    objects.Service(context, host=host, binary="nova-compute", topic="compute").create()
    cell = cloud.services.cell_mappings["cell1"]
    objects.HostMapping(context, host=host, cell_mapping=cell).create()


def add_node(cloud: Cloud, host: str, node: str, inventory: Inventory) -> str:
    provider = cloud.placement.add_provider(node, inventory, traits=["OWNER_NOVA"])
    vcpus, ram_mb, disk_gb = (inventory.get(name, 0) for name in ("VCPU", "MEMORY_MB", "DISK_GB"))
    objects.ComputeNode(
        nova_context.get_admin_context(),
        uuid=provider,
        host=host,
        hypervisor_hostname=node,
        hypervisor_type="fake",
        hypervisor_version=1000,
        cpu_info="{}",
        supported_hv_specs=[],
        stats={},
        host_ip="127.0.0.1",
        vcpus=vcpus,
        vcpus_used=0,
        memory_mb=ram_mb,
        memory_mb_used=0,
        free_ram_mb=ram_mb,
        local_gb=disk_gb,
        local_gb_used=0,
        free_disk_gb=disk_gb,
        cpu_allocation_ratio=1.0,
        ram_allocation_ratio=1.0,
        disk_allocation_ratio=1.0,
    ).create()
    return provider


def report(node: str, vcpus: int, ram_mb: int) -> None:
    """Add a server to a compute node's row, as its resource tracker would."""
    row = objects.ComputeNode.get_by_nodename(nova_context.get_admin_context(), node)
    row.vcpus_used += vcpus
    row.memory_mb_used += ram_mb
    row.free_ram_mb -= ram_mb
    row.stats = {"num_instances": str(int((row.stats or {}).get("num_instances", 0)) + 1)}
    row.save()


def new_worker(cloud: Cloud, conf: str) -> Any:
    """Make a scheduler beside the cloud's own. Nova reads its multipliers from the latest conf."""
    cloud.services.read_conf(conf)
    with mock.patch("nova.scheduler.host_manager.HostManager._init_instance_info"):
        worker = manager.SchedulerManager()
    # Running computes report their instances; without that Nova asks the database for each host.
    for service in objects.ServiceList.get_by_binary(
        nova_context.get_admin_context(), "nova-compute"
    ):
        worker.host_manager._instance_info[service.host] = {"instances": {}, "updated": True}
    return worker


def request(
    vcpus: int, ram_mb: int, disk_gb: int = 0, count: int = 1, specs: dict[str, str] | None = None
) -> list[Any]:
    """Return the RequestSpec of each instance of one request."""
    context = nova_context.RequestContext("user", "project", is_admin=True, overwrite=False)
    flavor = objects.Flavor(
        id=1,
        flavorid="bare",
        name="bare",
        vcpus=vcpus,
        memory_mb=ram_mb,
        root_gb=disk_gb,
        ephemeral_gb=0,
        swap=0,
        rxtx_factor=1.0,
        vcpu_weight=0,
        disabled=False,
        is_public=True,
        description=None,
        extra_specs=specs or {},
    )
    made = []
    for _ in range(count):
        spec = objects.RequestSpec.from_components(
            context, str(uuid.uuid4()), {"properties": {}}, flavor, None, None, {}, None, None
        )
        spec.num_instances, spec.is_bfv = count, False
        made.append(spec)
    return made


def stored(servers: Sequence[str]) -> list[Any]:
    """Return the RequestSpecs of servers that were created through the API."""
    context = nova_context.get_admin_context()
    specs = [objects.RequestSpec.get_by_instance_uuid(context, server) for server in servers]
    for spec in specs:
        spec.requested_resources = []
    return specs


def record(specs: Sequence[Any]) -> None:
    """Write the rows that the API writes for a request, which makes it pending."""
    for spec in specs:
        spec.create()
        instance = objects.Instance(uuid=spec.instance_uuid, project_id=spec.project_id)
        objects.BuildRequest(
            spec._context, instance=instance, instance_uuid=instance.uuid, project_id="project"
        ).create()


def settle(specs: Sequence[Any]) -> None:
    """Remove the build requests, as the conductor does some time after the claim."""
    for spec in specs:
        objects.BuildRequest(spec._context, instance_uuid=spec.instance_uuid).destroy()


def schedule(worker: Any, specs: Sequence[Any]) -> list[str]:
    """Select and claim; return each instance's node, or nothing if the request is refused."""
    try:
        selections = worker.select_destinations(
            specs[0]._context,
            spec_obj=specs[0].obj_clone(),
            instance_uuids=[spec.instance_uuid for spec in specs],
            return_objects=True,
            return_alternates=True,
        )
    except oslo_messaging.ExpectedException:  # NoValidHost, wrapped for its way through RPC
        return []
    return [choices[0].nodename for choices in selections]
