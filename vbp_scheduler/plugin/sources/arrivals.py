"""Read the *arrivals*, instances that need a host or recently got one, and the compute nodes.

NUMA cells and PCI devices are claimed on the compute, seconds or minutes after the claim in
Placement. Until then, the compute node's database row does not show them. So a request that needs
them reads all boots, moves and unshelves that are under way, from any worker.
"""

from __future__ import annotations

import dataclasses
import datetime
import enum
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from vbp_scheduler.plugin.sources import database, placement, stored_specs
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements

# With more build requests, or more claims to look up, the choice is left to Nova. Higher limits
# pack larger bursts, and make each of their requests slower.
MAX_PENDING, MAX_READS = 2000, 24
_BEFORE_THE_CLAIM = ("accepted", "pre-migrating")
_ABANDONED = ("error", "failed", "cancelled", "reverted")
_SEEKING_A_HOST = ("migrating", "rebuilding", "resize_prep")

NodeName = tuple[str, str]  # the service host and the node


class TooMany(Exception):
    """There are more arrivals than one request may read."""


class Stage(enum.Enum):
    """How far an arrival has come, in order."""

    WAITING = "may have claimed in Placement"
    SENT = "has claimed in Placement, unless it is between two alternates"
    CLAIMING = "is being claimed on its compute, whose row may not show it yet"
    RECORDED = "is in its compute node's row"


@dataclasses.dataclass(frozen=True)
class Arrival:
    uuid: str
    wanted: InstanceRequirements
    stage: Stage
    since: datetime.datetime
    number: int  # the id of its request spec or migration
    request_size: int = 1
    node: NodeName | None = None  # its destination, known from the stage CLAIMING on
    source: NodeName | None = None  # the node that a move comes from
    must_leave: bool = False  # false for a resize, which may stay on its host
    providers: frozenset[str] = frozenset()  # where it has claimed in Placement, before CLAIMING


@dataclasses.dataclass(frozen=True)
class Arrivals:
    instances: Sequence[Arrival]  # in an order of arrival on which all workers agree
    nodes: Mapping[str, database.ComputeNodeRow]  # by UUID

    def competitors(self, own: Collection[str]) -> list[Arrival]:
        """Return the arrivals of other requests that need NUMA cells or PCI devices."""
        return [
            other for other in self.instances if other.wanted.hardware and other.uuid not in own
        ]


class ArrivalReader:
    def __init__(self, max_age: float, specs: stored_specs.SpecCompleter) -> None:
        self._max_age, self._specs = datetime.timedelta(seconds=max_age), specs
        self._parsed: dict[tuple[str, int], Any] = {}  # replaced whole, so it needs no lock

    def read(self, own: Collection[str], cells: Collection[str]) -> Arrivals:
        """Return the arrivals in these cells. ``own`` are the UUIDs of this request's instances."""
        # Read the build requests before the cells. Nova creates an instance in its cell before it
        # deletes the build request, so this order misses none.
        pending = database.latest_pending_uuids(MAX_PENDING)
        if len(pending) == MAX_PENDING:
            raise TooMany(f"{MAX_PENDING} instances or more are pending")
        since = database.ago(self._max_age.total_seconds())
        instances: dict[str, Any] = {}
        migrations: dict[str, Any] = {}
        nodes: dict[str, database.ComputeNodeRow] = {}
        for cell in cells:
            with database.cell(cell) as session:
                instances.update((row.uuid, row) for row in database.new_instances(session, since))
                for row in database.new_migrations(session, since, _BEFORE_THE_CLAIM):
                    migrations[row.instance_uuid] = row
                nodes.update((node.uuid, node) for node in database.nodes(session))
        arrivals = list(self._arrivals({*pending, *instances, *migrations}, instances, migrations))
        arrivals.sort(key=lambda arrival: (arrival.since, arrival.source is None, arrival.number))
        return Arrivals(self._current(arrivals, own), nodes)

    def _arrivals(
        self, uuids: set[str], instances: Mapping[str, Any], migrations: Mapping[str, Any]
    ) -> Iterator[Arrival]:
        # A resize rewrites the spec, so each migration reads it anew.
        key = {uuid: (uuid, migrations[uuid].id if uuid in migrations else 0) for uuid in uuids}
        known = self._parsed
        parsed = {cache_key: known[cache_key] for cache_key in key.values() if cache_key in known}
        for row in database.specs_of([uuid for uuid in uuids if key[uuid] not in known]):
            if stored := stored_specs.parse(row.spec):
                parsed[key[row.instance_uuid]] = stored, row.created_at, row.id
        self._parsed = parsed
        for (uuid, _), (stored, created_at, number) in parsed.items():
            wanted = self._specs.complete(stored)
            boot = Arrival(uuid, wanted, Stage.WAITING, created_at, number, stored.request_size)
            instance = instances.get(uuid)
            if instance and instance.vm_state == "shelved_offloaded":
                arrival = _unshelve(boot, instance)
            elif uuid in migrations:
                arrival = _move(boot, migrations[uuid])
            else:
                arrival = _boot(boot, instance) if instance else boot
            if arrival and arrival.request_size != wanted.request_size:  # it now moves alone
                alone = dataclasses.replace(wanted, request_size=1)
                arrival = dataclasses.replace(arrival, wanted=alone)
            if arrival and arrival.since:
                yield arrival

    def _current(self, arrivals: list[Arrival], own: Collection[str]) -> list[Arrival]:
        """Drop arrivals left over from crashes, and the RECORDED ones at the front of the list.

        Ages count from this request's own arrival, so that instances which have waited in the same
        long queue are not dropped.
        """
        now = min(
            (arrival.since for arrival in arrivals if arrival.uuid in own), default=database.ago(0)
        )
        oldest = now - self._max_age
        arrivals = [
            arrival
            for arrival in arrivals
            if arrival.stage is not Stage.WAITING or arrival.since >= oldest
        ]
        is_recorded = [arrival.stage is Stage.RECORDED for arrival in arrivals]
        return arrivals[is_recorded.index(False) :] if False in is_recorded else []


def _boot(boot: Arrival, instance: Any) -> Arrival | None:
    is_building = instance.vm_state == "building"
    if not instance.node:
        return dataclasses.replace(boot, stage=Stage.SENT) if is_building else None
    is_claiming = is_building and instance.task_state in (None, "scheduling")
    stage = Stage.CLAIMING if is_claiming else Stage.RECORDED
    return dataclasses.replace(boot, stage=stage, node=(instance.host, instance.node))


def _unshelve(boot: Arrival, instance: Any) -> Arrival | None:
    if not instance.task_state:
        return None
    boot = dataclasses.replace(boot, since=instance.updated_at, request_size=1)
    if instance.node:
        return dataclasses.replace(boot, stage=Stage.CLAIMING, node=(instance.host, instance.node))
    is_sent = instance.task_state == "spawning"
    return dataclasses.replace(boot, stage=Stage.SENT if is_sent else Stage.WAITING)


def _move(boot: Arrival, migration: Any) -> Arrival | None:
    is_open = migration.status in _BEFORE_THE_CLAIM and migration.task_state in _SEEKING_A_HOST
    if migration.status in _ABANDONED or not (is_open or migration.dest_node):
        return None
    node = (migration.dest_compute, migration.dest_node) if migration.dest_node else None
    return Arrival(
        boot.uuid,
        boot.wanted,
        Stage.WAITING if node is None else Stage.CLAIMING if is_open else Stage.RECORDED,
        migration.created_at,
        migration.id,
        node=node,
        source=(migration.host, migration.node),
        must_leave=migration.migration_type in ("evacuation", "live-migration"),
    )


def with_claims(
    arrivals: Arrivals, own: Collection[str], usages: Mapping[str, placement.Usage]
) -> Arrivals:
    """Add each arrival's providers: from ``usages``, or else by asking Placement."""
    claimed = placement.providers_by_consumer(usages)
    competitors = arrivals.competitors(own)
    unlocated = [
        arrival.uuid
        for arrival in competitors
        if arrival.stage is Stage.SENT and arrival.uuid not in claimed
    ]
    if len(unlocated) > MAX_READS:
        raise TooMany(f"the hosts of {len(unlocated)} instances are unknown")
    claimed.update((uuid, placement.providers_of(uuid)) for uuid in unlocated)
    instances = [
        dataclasses.replace(arrival, providers=frozenset(claimed.get(arrival.uuid, ())))
        for arrival in arrivals.instances
    ]
    return Arrivals(instances, arrivals.nodes)
