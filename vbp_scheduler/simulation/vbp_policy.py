"""The plugin's ranking, given what the plugin would know."""

from __future__ import annotations

import collections
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.ranking import group_rules
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.ranker import Ranker
from vbp_scheduler.simulation.state import CloudState
from vbp_scheduler.solvers import rows

MAX_PENDING = 200  # as the plugin's option of that name
HISTORY_SIZE = 1000  # likewise
# The ranking counts its work. This limit is never reached, so no result depends on the clock.
_TIME_LIMIT_S = 3600.0


class VectorPacking:
    """Equal VMs that follow each other in a burst are one request; the later ones are pending."""

    def __init__(self, cloud: CloudState, running: model.Ints) -> None:
        self._cloud = cloud
        self._ranker = Ranker(time_limit=_TIME_LIMIT_S)
        self._resources = tuple(resource.name for resource in cloud.resources)
        self._observe(running[-HISTORY_SIZE:])

    def place(self, burst: model.Ints) -> Iterator[int]:
        seen = 0
        for first, end in self._requests(burst):
            self._observe(burst[seen : end + MAX_PENDING])
            seen = end + MAX_PENDING
            while first < end:
                for host in self._follow_plan(burst[first : end + MAX_PENDING], end - first):
                    first += 1
                    yield host

    def _follow_plan(self, pending: model.Ints, own: int) -> Iterator[int]:
        """Yield hosts for the first ``own`` VMs, and stop after one that lands off the plan."""
        cloud = self._cloud
        ranking = self._ranker.rank(self._batch(pending, own))
        is_free_to_go = cloud.policy_of(pending[0]) is None
        for vm, planned in zip(pending.tolist(), ranking.planned.tolist()):
            if is_free_to_go and planned != model.UNPLACED:
                yield planned
                continue
            hosts = cloud.favourites(vm)
            if planned in hosts:
                yield planned
            elif not len(hosts):
                yield inventory.NOWHERE
            else:  # the ranking only orders hosts: Nova takes the first that has room
                yield int(ranking.order[np.isin(ranking.order, hosts)][0])
                return

    def _requests(self, burst: model.Ints) -> Iterator[tuple[int, int]]:
        if len(burst) == 1:
            return iter([(0, 1)])
        cloud = self._cloud
        traits = np.column_stack(
            (cloud.demand[burst], cloud.allowed_row[burst], cloud.group_of[burst])
        )
        return rows.runs(traits)

    def _observe(self, vms: model.Ints) -> None:
        for first, end in self._requests(vms) if len(vms) else ():
            demand = self._cloud.demand[vms[first]].tolist()
            self._ranker.observe(dict(zip(self._resources, demand)), end - first)

    def _batch(self, pending: model.Ints, own: int) -> Batch:
        cloud = self._cloud
        needed, allowed_row = np.unique(cloud.allowed_row[pending], return_inverse=True)
        problem = model.Problem(
            cloud.free,
            cloud.demand[pending],
            cloud.vm_counts > 0,
            cloud.allowed[needed],
            allowed_row,
            self._rules(pending),
        )
        hosts = cloud.hosts
        return Batch(
            problem, self._resources, hosts.names, hosts.capacity, np.arange(own), cloud.now
        )

    def _rules(self, pending: model.Ints) -> list[model.Group]:
        cloud = self._cloud
        members = collections.defaultdict(list)
        for position in np.flatnonzero(cloud.group_of[pending] != model.NO_GROUP).tolist():
            members[cloud.groups[cloud.group_of[pending[position]]]].append(position)
        return [
            group_rules.rule(
                group.policy,
                group.max_per_host,
                positions,
                cloud.fellows(pending[positions[0]]),
                cloud.has_room(pending[positions[0]]),
            )
            for group, positions in members.items()
        ]
