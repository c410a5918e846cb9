"""Turn the arrivals that need NUMA cells or PCI devices into the ranking's queue."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Mapping

import nova.conf
import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.plugin.sources import arrivals, database, hardware
from vbp_scheduler.plugin.sources.arrivals import Arrival, Stage
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements
from vbp_scheduler.plugin.translation import fitting
from vbp_scheduler.ranking import arrival_order, view

CONF = nova.conf.CONF
MEMORY = "MEMORY_MB"


class IncomingInstances:
    """The arrivals, each with the host that it is going to, as a row of the provider table."""

    def __init__(self, inputs: Inputs, all_arrivals: arrivals.Arrivals) -> None:
        self._inputs, self._table, self._own = inputs, inputs.providers, set(inputs.own)
        self._nodes = [all_arrivals.nodes.get(key) for key in self._table.keys]
        self._row = {(n.host, n.name): row for row, n in enumerate(self._nodes) if n}
        listed = {arrival.uuid for arrival in all_arrivals.instances}
        unlisted = [
            Arrival(uuid, inputs.wanted, Stage.WAITING, database.ago(0), 0)
            for uuid in inputs.own
            if uuid not in listed
        ]
        self._arrivals = [*all_arrivals.instances, *unlisted]
        self._host = {arrival.uuid: self._host_of(arrival) for arrival in self._arrivals}
        self.competitors = [
            arrival
            for arrival in all_arrivals.competitors(self._own)
            if arrival.stage is Stage.WAITING or self._host[arrival.uuid] is not None
        ]
        self._unrecorded = self._find_unrecorded()

    @property
    def takes_builds(self) -> model.Bools:
        return np.array([bool(node and node.takes_builds) for node in self._nodes], dtype=bool)

    def free(self) -> model.Ints:
        """Return the free room, less the huge pages and devices of instances on their way.

        Placement's numbers already count those instances, but the compute nodes' do not.
        """
        free = self._table.free.copy()
        for row, requests in self._unrecorded.items():
            free[row] -= sum(self._table.vector(request.demand) for request in requests)
        return np.maximum(free, 0)

    def queue(
        self, specs: Mapping[InstanceRequirements, view.InstanceSpec]
    ) -> arrival_order.ArrivalQueue:
        inputs, own, competitors = (
            self._inputs,
            self._own,
            {arrival.uuid for arrival in self.competitors},
        )
        listed = [
            arrival
            for arrival in self._arrivals
            if arrival.uuid in own or arrival.uuid in competitors
        ]
        instances = [
            arrival_order.QueuedInstance(specs[inputs.wanted], request_size=len(own))
            if arrival.uuid in own
            else self._queued(arrival, specs.__getitem__)
            for arrival in listed
        ]
        positions = [position for position, arrival in enumerate(listed) if arrival.uuid in own]
        requests = {spec: wanted.hardware for wanted, spec in specs.items() if wanted.hardware}
        names = self._table.resources
        return arrival_order.ArrivalQueue(
            instances,
            positions,
            fitting.Fitting(self._nodes, self._unrecorded, requests),
            in_placement=np.array([not hardware.is_column(name) for name in names]),
            # Network bandwidth is left out, since not every worker knows what ports need.
            is_hardware=np.array([n not in scarce.ORDINARY and n[:4] != "NET_" for n in names]),
            ticket=listed[positions[0]].number,
            alternates=CONF.scheduler.max_attempts - 1,
        )

    def _queued(
        self, arrival: Arrival, spec_of: Callable[[InstanceRequirements], view.InstanceSpec]
    ) -> arrival_order.QueuedInstance:
        source = self._row.get(arrival.source) if arrival.source and arrival.must_leave else None
        must_be_avoided = arrival.uuid in self._inputs.named
        queued = arrival_order.QueuedInstance(
            spec_of(arrival.wanted), self._host[arrival.uuid], arrival.request_size
        )
        return dataclasses.replace(queued, source=source, must_be_avoided=must_be_avoided)

    def _host_of(self, arrival: Arrival) -> int | None:
        if arrival.uuid in self._own:
            return None
        if arrival.node:
            return self._row.get(arrival.node)
        rows = {self._table.row[p] for p in arrival.providers if p in self._table.row}
        source = self._row.get(arrival.source) if arrival.source else None
        return min((row for row in rows if row != source), default=None)

    def _find_unrecorded(self) -> dict[int, list[hardware.HardwareNeeds]]:
        """Return, by host, the needs of the instances that its compute node does not show yet.

        A compute first sets itself as the instance's host, and updates its compute node a moment
        later. So an instance that is being claimed counts only while Placement shows its RAM as
        used and the compute node does not.
        """
        by_host = collections.defaultdict(list)
        for arrival in self._arrivals:
            if (
                row := self._host[arrival.uuid]
            ) is not None and arrival.stage is not Stage.RECORDED:
                by_host[row].append(arrival)
        unrecorded = collections.defaultdict(list)
        for row, coming in by_host.items():
            lag = self._ram_lag(row)
            for arrival in sorted(coming, key=lambda arrival: arrival.stage is Stage.CLAIMING):
                ram = arrival.wanted.demand.get(MEMORY, 0)
                if arrival.stage is not Stage.CLAIMING or lag > ram / 2:
                    lag -= ram
                    if arrival.wanted.hardware:
                        unrecorded[row].append(arrival.wanted.hardware)
        return unrecorded

    def _ram_lag(self, row: int) -> float:
        """Return how many more MB of RAM Placement shows as used than the compute node does."""
        node, summary = self._nodes[row], self._table.summaries.get(self._table.keys[row], {})
        ram = summary.get("resources", {}).get(MEMORY)
        if not (node and ram):
            return float("inf")
        reserved = node.ram_mb - ram["capacity"] / node.ram_ratio
        return float(ram["used"] - (node.ram_used_mb - reserved))
