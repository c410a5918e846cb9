"""Large fleets: hosts that exist only in Nova's database and in Placement.

No compute service stands behind them, so requests go straight to the real scheduler, which claims
in the real Placement. The compute node rows change only through ``report``.
"""

from __future__ import annotations

import datetime
import itertools
import json
import uuid
from collections.abc import Sequence
from typing import Any
from unittest import mock

import oslo_messaging
from nova import context as nova_context
from nova import objects
from nova.db.main import api as cell_db
from nova.objects import fields
from nova.pci import request as pci_request
from nova.scheduler import manager
from nova.virt import hardware
from oslo_utils import timeutils

from tools.nova_in_process import driver
from tools.nova_in_process.cloud import Cloud
from tools.nova_in_process.placement import Inventory
from vbp_scheduler.plugin.translation import fitting

OWNER = ["OWNER_NOVA"]
_numbers = itertools.count(1)


def next_uuid() -> str:
    """They rise, so that whatever is sorted by UUID has the same order in each run."""
    return str(uuid.UUID(int=next(_numbers), version=4))


def add_host(
    cloud: Cloud, name: str, vcpus: int, ram_mb: int, disk_gb: int = 1000, pinned: bool = False
) -> str:
    """Return the UUID of its resource provider. ``pinned``: dedicated CPUs in two NUMA cells."""
    add_service(cloud, name)
    inventory = {"PCPU" if pinned else "VCPU": vcpus, "MEMORY_MB": ram_mb, "DISK_GB": disk_gb}
    cells = driver.numa_topology(0, ram_mb, driver.Hardware(2, vcpus)) if pinned else None
    return add_node(cloud, name, name, inventory, cells)


def add_service(cloud: Cloud, host: str) -> None:
    context = nova_context.get_admin_context()
    objects.Service(context, host=host, binary="nova-compute", topic="compute").create()
    cell = cloud.services.cell_mappings["cell1"]
    objects.HostMapping(context, host=host, cell_mapping=cell).create()


def add_node(
    cloud: Cloud, host: str, node: str, inventory: Inventory, numa_topology: str | None = None
) -> str:
    provider = cloud.placement.add_provider(node, inventory, traits=OWNER)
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
        numa_topology=numa_topology,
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


def add_aggregate(name: str, hosts: Sequence[str], **metadata: str) -> None:
    """Write an aggregate to the database. Only the workers that are made later know of it."""
    aggregate = objects.Aggregate(nova_context.get_admin_context(), name=name, metadata=metadata)
    aggregate.create()
    for host in hosts:
        aggregate.add_host(host)


def add_instances(host: str, count: int) -> None:
    """Write the rows of running servers of the requests' project. They take no room."""
    for _ in range(count):
        place = {"host": host, "node": host, "vm_state": "active"}
        cell_db.instance_create(
            nova_context.get_admin_context(), {"project_id": "project", **place}
        )


def report(node: str, vcpus: int, ram_mb: int, numa_topology: Any = None) -> None:
    """Add a server to a compute node's row, as its resource tracker would."""
    row = objects.ComputeNode.get_by_nodename(nova_context.get_admin_context(), node)
    if numa_topology:
        cells = objects.NUMATopology.obj_from_db_obj(row.numa_topology)
        fitted = hardware.numa_fit_instance_to_host(
            cells, numa_topology.obj_clone(), **fitting.ANY_PROVIDER
        )
        row.numa_topology = hardware.numa_usage_from_instance_numa(cells, fitted)._to_json()
    row.vcpus_used += vcpus
    row.memory_mb_used += ram_mb
    row.free_ram_mb -= ram_mb
    row.stats = {"num_instances": str(int((row.stats or {}).get("num_instances", 0)) + 1)}
    row.save()


def report_load(node: str, percent: int, age_s: float = 0) -> None:
    """Write a compute node's metrics, as the monitor cpu.virt_driver would have ``age_s`` ago."""
    context, metrics = nova_context.get_admin_context(), objects.MonitorMetricList(objects=[])
    measured = timeutils.utcnow() - datetime.timedelta(seconds=age_s)
    for name in sorted(fields.MonitorMetricType.ALL):
        if name.startswith("cpu."):
            value = percent if name == "cpu.percent" else 100 - percent
            metric = objects.MonitorMetric(
                name=name, value=value, timestamp=measured, source="fake"
            )
            metrics.objects.append(metric)
    row = objects.ComputeNode.get_by_nodename(context, node)
    row.metrics = json.dumps(metrics.to_list())
    row.save()


def new_worker(cloud: Cloud, conf: str, tracks_instances: bool = True) -> Any:
    """Make a scheduler beside the cloud's own. Nova reads its multipliers from the latest conf."""
    cloud.services.read_conf(conf)
    with mock.patch("nova.scheduler.host_manager.HostManager._init_instance_info"):
        worker = manager.SchedulerManager()
    # Running computes report their instances; without that Nova asks the database for each host.
    for service in objects.ServiceList.get_by_binary(
        nova_context.get_admin_context(), "nova-compute"
    ):
        info = {"instances": {}, "updated": tracks_instances}
        worker.host_manager._instance_info[service.host] = info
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
        devices = pci_request.get_pci_requests_from_flavor(flavor)
        spec = objects.RequestSpec.from_components(
            context, next_uuid(), {"properties": {}}, flavor, None, devices, {}, None, None
        )
        spec.num_instances, spec.is_bfv = count, False
        made.append(spec)
    return made


def destination(host: str) -> Any:
    return objects.Destination(host=host, node=host)


def open_migrations() -> list[Any]:
    filters = {"status": ["accepted", "pre-migrating"]}
    return list(objects.MigrationList.get_by_filters(nova_context.get_admin_context(), filters))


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
    return [choices[0].nodename for choices in select(worker, specs)]


def select(worker: Any, specs: Sequence[Any]) -> list[list[Any]]:
    """Select and claim; return each instance's host and alternates."""
    try:
        return worker.select_destinations(
            specs[0]._context,
            spec_obj=specs[0].obj_clone(),
            instance_uuids=[spec.instance_uuid for spec in specs],
            return_objects=True,
            return_alternates=True,
        )
    except oslo_messaging.ExpectedException:  # NoValidHost, wrapped for its way through RPC
        return []
