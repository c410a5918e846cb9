"""Fit instances on hosts' NUMA cells and PCI pools, with the code that the computes will use."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from nova import exception, objects
from nova.pci import stats as pci_stats
from nova.virt import hardware as nova_hardware

from vbp_scheduler.plugin.sources import database, hardware
from vbp_scheduler.ranking import view

# Nova 27 added the argument. Without a mapping, any pool that suits a request will do.
ANY_PROVIDER: dict[str, Any] = (
    {"provider_mapping": None}
    if "provider_mapping" in inspect.signature(nova_hardware.numa_fit_instance_to_host).parameters
    else {}
)


class NodeState:
    """A compute node's NUMA cells and PCI pools. It never changes, so equal hosts share it."""

    def __init__(self, topology: Any, pools: Any, ratios: tuple[float, float]) -> None:
        self._topology, self._pools, self._ratios = topology, pools, ratios
        self._next: dict[hardware.HardwareNeeds, NodeState | None] = {}

    def after(self, request: hardware.HardwareNeeds) -> NodeState | None:
        """Return the state with one more instance, or None if that does not fit."""
        if request not in self._next:
            self._next[request] = self._claim(request)
        return self._next[request]

    def _claim(self, request: hardware.HardwareNeeds) -> NodeState | None:
        topology, pools, fitted = self._topology, self._pools, None
        if request.pci_requests and not pools.pools:
            return None
        if request.numa_topology:
            cpu, ram = self._ratios
            limits = objects.NUMATopologyLimits(cpu_allocation_ratio=cpu, ram_allocation_ratio=ram)
            if request.network_metadata:
                limits.network_metadata = request.network_metadata
            fitted = nova_hardware.numa_fit_instance_to_host(
                topology,
                request.numa_topology.obj_clone(),  # Nova writes the result into it
                limits=limits,
                pci_requests=request.pci_requests,
                pci_stats=pools,
                **ANY_PROVIDER,
            )
            if not fitted:
                return None
            topology = nova_hardware.numa_usage_from_instance_numa(topology, fitted)
        if request.pci_requests:
            pools = copy.copy(pools)
            pools.pools = [dict(pool) for pool in pools.pools]
            cells = fitted.cells if fitted else None
            try:
                pools.apply_requests(request.pci_requests, numa_cells=cells, **ANY_PROVIDER)
            except exception.PciDeviceRequestFailed:
                return None
        return NodeState(topology, pools, self._ratios)


class Fitting:
    """Implements ``arrival_order.HardwareFit``. A node's row is parsed when first needed.

    ``nodes`` has an entry for each host. ``incoming`` lists, by host, the instances that its row
    does not show yet.
    """

    def __init__(
        self,
        nodes: Sequence[database.ComputeNodeRow | None],
        incoming: Mapping[int, Sequence[hardware.HardwareNeeds]],
        requests: Mapping[view.InstanceSpec, hardware.HardwareNeeds],
    ) -> None:
        self._nodes, self._incoming, self._requests = nodes, incoming, requests
        self._parse = functools.cache(_parse)

    def room(
        self, host: int, first: Sequence[view.InstanceSpec], spec: view.InstanceSpec, most: int
    ) -> int:
        if (node := self._nodes[host]) is None:
            return 0
        state: NodeState | None
        state = self._parse(node.numa_topology, node.pci_stats, node.cpu_ratio, node.ram_ratio)
        for request in (*self._incoming.get(host, ()), *map(self._requests.__getitem__, first)):
            state = state.after(request) or state  # one that does not fit will go elsewhere
        count = 0
        while count < most and (state := state.after(self._requests[spec])):
            count += 1
        return count


def _parse(numa_text: str | None, pci_text: str | None, cpu: float, ram: float) -> NodeState:
    topology, pools = hardware.parse(numa_text, pci_text)
    return NodeState(topology, pci_stats.PciDeviceStats(topology, stats=pools), (cpu, ram))
