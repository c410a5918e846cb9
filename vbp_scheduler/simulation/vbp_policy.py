"""Drive the plugin's own request, given what the plugin would know."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model, options
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.ranking import ranker, request, view
from vbp_scheduler.simulation.state import CloudState
from vbp_scheduler.solvers import rows


class VectorPacking:
    """Equal VMs that follow each other in a burst are one request; the later ones are pending."""

    def __init__(
        self, cloud: CloudState, running: model.Ints, expected_peak_load: float | None = None
    ) -> None:
        self._cloud = cloud
        # The ranking counts its work. Without a time limit, no result depends on the clock.
        self._ranker = ranker.Ranker(time_limit=math.inf, expected_peak_load=expected_peak_load)
        self._resources = tuple(resource.name for resource in cloud.resources)
        hosts, capacity = cloud.hosts, np.asfortranarray(cloud.hosts.capacity)
        self._zeros, self._none = np.zeros(len(capacity)), np.zeros(len(capacity), dtype=bool)
        self._empty = view.HostTable(
            self._resources, hosts.names, capacity, capacity, self._none, hosts.cost
        )
        traits = cloud.demand, cloud.allowed_row, cloud.group_of
        self._kind = rows.distinct(np.column_stack(traits))[1]
        self._observe(running[-options.HISTORY_SIZE :])

    def place(self, burst: model.Ints) -> Iterator[int]:
        requests, seen = list(self._requests(burst)), 0
        queue = [s for first, end in requests for s in [self._spec(burst[first])] * (end - first)]
        for first, end in requests:
            last = end + options.MAX_PENDING
            self._observe(burst[seen:last])
            seen = last
            yield from self._schedule(burst[first:end], queue[first:last])

    def _schedule(self, vms: model.Ints, queue: list[view.InstanceSpec]) -> Iterator[int]:
        running = None
        for vm in vms.tolist():
            candidates = self._cloud.candidates(vm)
            if not len(candidates):
                yield NOWHERE
                continue
            if running is None:
                running = request.Request(self._view(queue, vms), candidates, self._ranker.rank)
            running.replan_if_needed(candidates)
            host = running.best(candidates)
            running.progress.note_claim(host)
            yield host

    def _requests(self, vms: model.Ints) -> Iterator[tuple[int, int]]:
        """Give the start and the end of each run of equal VMs."""
        end = 0
        for _, run in itertools.groupby(self._kind[vms].tolist()):
            first, end = end, end + len(list(run))
            yield first, end

    def _observe(self, vms: model.Ints) -> None:
        for first, end in self._requests(vms):
            demand = self._cloud.demand[vms[first]].tolist()
            self._ranker.observe(dict(zip(self._resources, demand)), end - first)

    def _spec(self, vm: int) -> view.InstanceSpec:
        cloud = self._cloud
        eligible = cloud.allowed[cloud.allowed_row[vm]]
        return view.InstanceSpec(cloud.demand[vm], eligible, cloud.group(vm))

    def _view(self, queue: list[view.InstanceSpec], own: model.Ints) -> view.View:
        cloud = self._cloud
        return view.View(
            self._empty.with_load(cloud.free.copy(order="F"), cloud.vm_counts > 0),
            queue,
            range(len(own)),
            members={group: cloud.members(group) for group in {s.group for s in queue} if group},
            opted_out=self._none,
            penalty=self._zeros,
        )
