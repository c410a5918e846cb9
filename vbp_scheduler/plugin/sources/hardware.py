"""Count what computes assign by themselves after scheduling: huge pages and PCI devices.

Huge pages and PCI pools get columns beside Placement's resource classes, so that plans avoid
stranding them. Whether an instance really fits on a host's NUMA cells is decided by ``fitting``.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import nova.conf
from nova import objects
from nova.objects import pci_device_pool
from nova.virt import hardware as nova_hardware

from vbp_scheduler.plugin.sources import placement

CONF = nova.conf.CONF

# The names of these columns have a colon, which no resource class has.
HUGE_PAGES, _PCI = "NUMA:HUGE_PAGES_MB", "PCI:"
_SMALL_PAGE_KB = 64  # the largest base page of any architecture

Product = tuple[str, str]  # vendor and product id


@dataclasses.dataclass(frozen=True, eq=False)
class HardwareNeeds:
    """The NUMA topology and PCI devices that an instance's compute will claim for it."""

    numa_topology: Any
    pci_requests: Sequence[Any]
    network_metadata: Any = None

    @functools.cached_property
    def demand(self) -> placement.Amounts:
        """The huge pages in MB, and the PCI devices that Placement does not track, by column."""
        amounts: collections.Counter[str] = collections.Counter()
        for cell in self.numa_topology.cells if self.numa_topology else ():
            size = cell.pagesize or 0
            if size == nova_hardware.MEMPAGES_LARGE or size > _SMALL_PAGE_KB:
                amounts[HUGE_PAGES] += cell.memory
        for request in self.pci_requests:
            if not (request.alias_name and pci_is_in_placement()):
                amounts[_column(request.spec[0])] += request.count
        return dict(amounts)


@dataclasses.dataclass(frozen=True)
class HardwareStock:
    """One host's free huge pages and PCI devices, by column, and what it has in all."""

    free: placement.Amounts
    pages_mb: int
    products: Mapping[str, frozenset[Product]]

    def capacity(self, installed: Mapping[Product, int]) -> dict[str, int]:
        """Return the capacity by column. ``installed`` counts the devices, free or in use."""
        totals = {HUGE_PAGES: self.pages_mb} if self.pages_mb else {}
        for name, products in self.products.items():
            totals[name] = max(
                self.free[name], sum(installed.get(product, 0) for product in products)
            )
        return totals


def is_column(name: str) -> bool:
    """Return whether a column is one of this module's, and not a resource class of Placement."""
    return ":" in name


def pci_is_in_placement() -> bool:
    return bool(getattr(CONF.filter_scheduler, "pci_in_placement", False))  # Nova 27 added it


def stock(numa_topology: Any, pools: Iterable[Mapping[str, Any]]) -> HardwareStock | None:
    free: dict[str, int] = collections.defaultdict(int)
    products: dict[str, frozenset[Product]] = collections.defaultdict(frozenset)
    pages_mb = 0
    for cell in numa_topology.cells if numa_topology else ():
        for pages in cell.mempages:
            if pages.size_kb > _SMALL_PAGE_KB and pages.total:
                usable = pages.free + pages.used
                pages_mb += usable * pages.size_kb // 1024
                free[HUGE_PAGES] += pages.free * pages.size_kb // 1024
    for pool in pools:
        if not (pool.get("rp_uuid") and pci_is_in_placement()):
            free[_column(pool)] += pool["count"]
            products[_column(pool)] |= {(pool["vendor_id"], pool["product_id"])}
    return HardwareStock(dict(free), pages_mb, dict(products)) if free else None


def stock_of_host(host: Any) -> HardwareStock | None:
    pools = host.pci_stats.pools if host.pci_stats else ()
    return stock(host.numa_topology, pools) if host.numa_topology or pools else None


def parse(numa_text: str | None, pci_text: str | None) -> tuple[Any, Any]:
    """Return the topology and the pools in a compute node's row."""
    topology = objects.NUMATopology.obj_from_db_obj(numa_text) if numa_text else None
    return topology, pci_device_pool.from_pci_stats(pci_text)


@functools.lru_cache(maxsize=8192)  # rows seldom change; a larger fleet is parsed each time
def stock_of_row(numa_text: str | None, pci_text: str | None) -> HardwareStock | None:
    topology, pools = parse(numa_text, pci_text)
    return stock(topology, [pool.to_dict() for pool in pools])


def _column(properties: Mapping[str, Any]) -> str:
    """Return the column for a PCI pool or a PCI request's spec.

    Ports ask for a physical network, and flavors for a vendor and product.
    """
    if network := properties.get("physical_network"):
        return f"{_PCI}{network}"
    return _PCI + f"{properties.get('vendor_id')}:{properties.get('product_id')}".lower()
