"""What computes hand out by themselves, after scheduling: NUMA cells, huge pages, PCI devices.

Huge pages and PCI pools get columns beside Placement's classes, so that plans spare them. Whether
an instance really fits is a question for ``fitting``.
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

# No resource class has a colon in its name.
HUGE_PAGES, _PCI = "NUMA:HUGE_PAGES_MB", "PCI:"
_SMALL_PAGE_KB = 64  # the largest base page of any architecture

Product = tuple[str, str]  # vendor and product id


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """The part of an instance that its compute claims."""

    numa_topology: Any
    pci_requests: Sequence[Any]
    network_metadata: Any = None

    @functools.cached_property
    def demand(self) -> placement.Amounts:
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
class Stock:
    """One host's huge pages and PCI pools, by column."""

    free: placement.Amounts
    pages_mb: int
    products: Mapping[str, frozenset[Product]]

    def capacity(self, installed: Mapping[Product, int]) -> dict[str, int]:
        """Pools count free devices only. ``installed`` counts those in use too."""
        found = {HUGE_PAGES: self.pages_mb} if self.pages_mb else {}
        for name, products in self.products.items():
            found[name] = max(self.free[name], sum(installed.get(each, 0) for each in products))
        return found


def is_column(name: str) -> bool:
    return ":" in name


def pci_is_in_placement() -> bool:
    return bool(getattr(CONF.filter_scheduler, "pci_in_placement", False))  # Nova 27 added it


def stock(numa_topology: Any, pools: Iterable[Mapping[str, Any]]) -> Stock | None:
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
    return Stock(dict(free), pages_mb, dict(products)) if free else None


def stock_of_host(host: Any) -> Stock | None:
    pools = host.pci_stats.pools if host.pci_stats else ()
    return stock(host.numa_topology, pools) if host.numa_topology or pools else None


def parse(numa_text: str | None, pci_text: str | None) -> tuple[Any, Any]:
    """Return the topology and the pools in a compute node's row."""
    topology = objects.NUMATopology.obj_from_db_obj(numa_text) if numa_text else None
    return topology, pci_device_pool.from_pci_stats(pci_text)


@functools.lru_cache(maxsize=8192)  # rows seldom change; a larger fleet is parsed each time
def stock_of_row(numa_text: str | None, pci_text: str | None) -> Stock | None:
    topology, pools = parse(numa_text, pci_text)
    return stock(topology, [pool.to_dict() for pool in pools])


def _column(properties: Mapping[str, Any]) -> str:
    """Name a pool, or what a request's spec asks for. Ports ask by network, flavors by product."""
    if network := properties.get("physical_network"):
        return f"{_PCI}{network}"
    return _PCI + f"{properties.get('vendor_id')}:{properties.get('product_id')}".lower()
