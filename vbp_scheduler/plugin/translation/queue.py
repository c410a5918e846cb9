"""Say what is on its way to the hosts' NUMA cells and PCI pools in the ranking's terms."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Callable, Mapping

import nova.conf
import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.plugin.sources import arrivals, database
from vbp_scheduler.plugin.sources.arrivals import Arrival, Stage
from vbp_scheduler.plugin.sources.inputs import Inputs
from vbp_scheduler.plugin.translation import fitting, hardware
from vbp_scheduler.plugin.translation.request_spec import Requirements
from vbp_scheduler.ranking import turns, view

CONF = nova.conf.CONF
MEMORY = "MEMORY_MB"


class Traffic:
    """The arrivals, each with the row of the host that it is going to."""

    def __init__(self, inputs: Inputs, seen: arrivals.Arrivals) -> None:
        self._inputs, self._table, self._own = inputs, inputs.providers, set(inputs.own)
        self._nodes = [seen.nodes.get(key) for key in self._table.keys]
        self._row = {(n.host, n.name): row for row, n in enumerate(self._nodes) if n}
        listed = {each.uuid for each in seen.instances}
        unlisted = [
            Arrival(uuid, inputs.wanted, Stage.WAITING, database.ago(0), 0)
            for uuid in inputs.own
            if uuid not in listed
        ]
        self._arrivals = [*seen.instances, *unlisted]
        self._host = {each.uuid: self._host_of(each) for each in self._arrivals}
        self.rivals = [
            each
            for each in seen.rivals(self._own)
            if each.stage is Stage.WAITING or self._host[each.uuid] is not None
        ]
        self._on_the_way = self._not_in_the_rows()

    @property
    def takes_builds(self) -> model.Bools:
        return np.array([bool(node and node.takes_builds) for node in self._nodes], dtype=bool)

    def free(self) -> model.Ints:
        """Placement's numbers count what is on its way; those from the rows do not yet."""
        free = self._table.free.copy()
        for row, requests in self._on_the_way.items():
            free[row] -= sum(self._table.vector(request.demand) for request in requests)
        return np.maximum(free, 0)

    def queue(self, specs: Mapping[Requirements, view.InstanceSpec]) -> turns.Queue:
        inputs, own, rivals = self._inputs, self._own, {each.uuid for each in self.rivals}
        listed = [each for each in self._arrivals if each.uuid in own or each.uuid in rivals]
        taken = [
            turns.Turn(specs[inputs.wanted], request_size=len(own))
            if each.uuid in own
            else self._turn(each, specs.__getitem__)
            for each in listed
        ]
        places = [place for place, each in enumerate(listed) if each.uuid in own]
        requests = {spec: each.hardware for each, spec in specs.items() if each.hardware}
        names = self._table.resources
        return turns.Queue(
            taken,
            places,
            fitting.Fitting(self._nodes, self._on_the_way, requests),
            in_placement=np.array([not hardware.is_column(name) for name in names]),
            # Workers cannot all know what ports need.
            is_hardware=np.array([n not in scarce.ORDINARY and n[:4] != "NET_" for n in names]),
            ticket=listed[places[0]].number,
            alternates=CONF.scheduler.max_attempts - 1,
        )

    def _turn(
        self, arrival: Arrival, spec_of: Callable[[Requirements], view.InstanceSpec]
    ) -> turns.Turn:
        source = self._row.get(arrival.source) if arrival.source and arrival.must_leave else None
        is_named = arrival.uuid in self._inputs.named
        turn = turns.Turn(spec_of(arrival.wanted), self._host[arrival.uuid], arrival.request_size)
        return dataclasses.replace(turn, source=source, is_named=is_named)

    def _host_of(self, arrival: Arrival) -> int | None:
        if arrival.uuid in self._own:
            return None
        if arrival.node:
            return self._row.get(arrival.node)
        rows = {self._table.row[p] for p in arrival.providers if p in self._table.row}
        source = self._row.get(arrival.source) if arrival.source else None
        return min((row for row in rows if row != source), default=None)

    def _not_in_the_rows(self) -> dict[int, list[hardware.Request]]:
        """A compute names itself as the host first, and writes its row a moment later.

        So an instance that is being claimed counts only while Placement has its RAM in use and the
        row has not.
        """
        by_host = collections.defaultdict(list)
        for each in self._arrivals:
            if (row := self._host[each.uuid]) is not None and each.stage is not Stage.LANDED:
                by_host[row].append(each)
        found = collections.defaultdict(list)
        for row, coming in by_host.items():
            lag = self._ram_lag(row)
            for each in sorted(coming, key=lambda each: each.stage is Stage.CLAIMING):
                ram = each.wanted.demand.get(MEMORY, 0)
                if each.stage is not Stage.CLAIMING or lag > ram / 2:
                    lag -= ram
                    if each.wanted.hardware:
                        found[row].append(each.wanted.hardware)
        return found

    def _ram_lag(self, row: int) -> float:
        node, summary = self._nodes[row], self._table.summaries.get(self._table.keys[row], {})
        ram = summary.get("resources", {}).get(MEMORY)
        if not (node and ram):
            return float("inf")
        reserved = node.ram_mb - ram["capacity"] / node.ram_ratio
        return float(ram["used"] - (node.ram_used_mb - reserved))
