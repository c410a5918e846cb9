"""Nova's fake virt driver, with a size and hardware for each host."""

from __future__ import annotations

import dataclasses
import json
import uuid
from typing import Any

import os_traits
from nova import exception, objects
from nova.virt import fake

GPU_VENDOR, GPU_PRODUCT = "10de", "20b5"
HUGE_PAGE_KB = 2048


@dataclasses.dataclass(frozen=True)
class Hardware:
    """CPUs, RAM, huge pages and PCI devices are dealt out evenly to the NUMA cells."""

    cells: int = 0
    pcpus: int = 0  # dedicated, beside the host's shared ones
    huge_pages_mb: int = 0  # of its RAM
    pci_gpus: int = 0
    vgpus: int = 0  # each on a provider of its own
    hypervisor_version: int = 1000


class SizedDriver(fake.FakeDriver):
    capabilities = dict(fake.FakeDriver.capabilities, supports_migrate_to_same_host=True)  # noqa: RUF012

    def __init__(self, vcpus: int, ram_mb: int, disk_gb: int, hardware: Hardware) -> None:
        self.vcpus, self.memory_mb, self.local_gb = vcpus, ram_mb, disk_gb
        super().__init__(fake.FakeVirtAPI())
        self.hardware = hardware
        self.builds_to_fail = 0

    def get_available_resource(self, nodename: str) -> dict[str, Any]:
        found = super().get_available_resource(nodename)
        found["uuid"] = node_uuid(nodename)
        found["hypervisor_version"] = self.hardware.hypervisor_version
        found["pci_passthrough_devices"] = json.dumps(self._gpus())
        found["numa_topology"] = numa_topology(self.vcpus, self.memory_mb, self.hardware)
        return found

    def get_nodenames_by_uuid(self, refresh: bool = False) -> dict[str, str]:
        return {node_uuid(name): name for name in self.get_available_nodes()}

    def _gpus(self) -> list[dict[str, Any]]:
        cells = self.hardware.cells
        return [
            {
                "address": f"0000:{0x81 + number:02x}:00.0",
                "vendor_id": GPU_VENDOR,
                "product_id": GPU_PRODUCT,
                "dev_type": "type-PCI",
                "numa_node": number % cells if cells else None,
                "label": "gpu",
            }
            for number in range(self.hardware.pci_gpus)
        ]

    def update_provider_tree(self, provider_tree: Any, nodename: str, **kwargs: Any) -> None:
        """Report the first inventory only, so that later changes made in Placement stay."""
        if provider_tree.data(nodename).inventory:
            return
        super().update_provider_tree(provider_tree, nodename, **kwargs)
        inventory = {**provider_tree.data(nodename).inventory, "PCPU": _stock(self.hardware.pcpus)}
        provider_tree.update_inventory(nodename, {k: v for k, v in inventory.items() if v["total"]})
        for name in (f"{nodename}-gpu{number}" for number in range(self.hardware.vgpus)):
            provider_tree.new_child(name, nodename, uuid=node_uuid(name))
            provider_tree.update_inventory(name, {"VGPU": _stock(1)})
            provider_tree.add_traits(name, *os_traits.get_traits("OWNER_NOVA"))

    def spawn(self, *args: Any, **kwargs: Any) -> None:
        if self.builds_to_fail:
            self.builds_to_fail -= 1
            raise exception.NovaException("this host was told to fail a build")
        super().spawn(*args, **kwargs)


def numa_topology(vcpus: int, ram_mb: int, hardware: Hardware) -> str | None:
    if not hardware.cells:
        return None
    totals = vcpus, hardware.pcpus, ram_mb, hardware.huge_pages_mb
    cells = [_cell(n, *(t // hardware.cells for t in totals)) for n in range(hardware.cells)]
    return objects.NUMATopology(cells=cells)._to_json()


def _cell(number: int, shared: int, dedicated: int, ram_mb: int, huge_mb: int) -> Any:
    cpus = range(number * (shared + dedicated), (number + 1) * (shared + dedicated))
    return objects.NUMACell(
        id=number,
        socket=number,
        cpuset=set(cpus[:shared]),
        pcpuset=set(cpus[shared:]),
        siblings=[{cpu} for cpu in cpus],
        memory=ram_mb,
        cpu_usage=0,
        memory_usage=0,
        pinned_cpus=set(),
        mempages=[
            objects.NUMAPagesTopology(size_kb=kb, total=mb * 1024 // kb, used=0, reserved=0)
            for kb, mb in ((4, ram_mb - huge_mb), (HUGE_PAGE_KB, huge_mb))
        ],
    )


def node_uuid(name: str) -> str:
    """Ties between hosts are broken by UUID, so it must be the same in each run."""
    return str(uuid.uuid5(uuid.NAMESPACE_DNS, name))


def _stock(total: int) -> dict[str, float]:
    units = {"min_unit": 1, "max_unit": total, "step_size": 1}
    return {"total": total, "reserved": 0, "allocation_ratio": 1.0, **units}
