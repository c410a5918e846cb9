"""The instances that seek a host or have lately found one, and the compute nodes' newest rows.

NUMA cells and PCI devices are claimed on the compute, seconds or minutes after the claim in
Placement. Until then no row shows them. So a request that needs them reads what is on its way,
from any worker: boots, moves and unshelves.
"""

from __future__ import annotations

import dataclasses
import datetime
import enum
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from vbp_scheduler.plugin.sources import database, placement, stored_specs
from vbp_scheduler.plugin.translation.request_spec import Requirements

# With more build requests, or more claims to look up, Nova's spreading takes over. Higher limits
# pack larger bursts, and make each of their requests slower.
MAX_PENDING, MAX_READS = 2000, 24
_BEFORE_THE_CLAIM = ("accepted", "pre-migrating")
_GIVEN_UP = ("error", "failed", "cancelled", "reverted")
_SEEKING_A_HOST = ("migrating", "rebuilding", "resize_prep")

NodeName = tuple[str, str]  # the service host and the node


class TooMany(Exception):
    pass


class Stage(enum.Enum):
    WAITING = "may have claimed in Placement"
    SENT = "has claimed in Placement, unless it is between two alternates"
    CLAIMING = "is being claimed on its compute, whose row may not show it yet"
    LANDED = "is in its compute node's row"


@dataclasses.dataclass(frozen=True)
class Arrival:
    uuid: str
    wanted: Requirements
    stage: Stage
    since: datetime.datetime
    number: int  # the id of its request spec or migration
    request_size: int = 1
    node: NodeName | None = None  # from CLAIMING on
    source: NodeName | None = None  # of a move
    must_leave: bool = False  # a resize may stay
    providers: frozenset[str] = frozenset()  # where it has claimed, before CLAIMING


@dataclasses.dataclass(frozen=True)
class Arrivals:
    instances: Sequence[Arrival]  # in an order of arrival on which all workers agree
    nodes: Mapping[str, database.Node]  # by UUID

    def rivals(self, own: Collection[str]) -> list[Arrival]:
        """List the others that need NUMA cells or PCI devices."""
        return [each for each in self.instances if each.wanted.hardware and each.uuid not in own]


class ArrivalReader:
    def __init__(self, max_age: float, specs: stored_specs.Completer) -> None:
        self._max_age, self._specs = datetime.timedelta(seconds=max_age), specs
        self._parsed: dict[tuple[str, int], Any] = {}  # replaced whole, so it needs no lock

    def read(self, own: Collection[str], cells: Collection[str]) -> Arrivals:
        # In this order: an instance is in its cell before its build request goes.
        pending = database.latest_pending_uuids(MAX_PENDING)
        if len(pending) == MAX_PENDING:
            raise TooMany(f"{MAX_PENDING} instances or more are pending")
        since = database.ago(self._max_age.total_seconds())
        instances: dict[str, Any] = {}
        migrations: dict[str, Any] = {}
        nodes: dict[str, database.Node] = {}
        for cell in cells:
            with database.cell(cell) as session:
                instances.update((row.uuid, row) for row in database.new_instances(session, since))
                for row in database.new_migrations(session, since, _BEFORE_THE_CLAIM):
                    migrations[row.instance_uuid] = row
                nodes.update((node.uuid, node) for node in database.nodes(session))
        found = list(self._arrivals({*pending, *instances, *migrations}, instances, migrations))
        found.sort(key=lambda each: (each.since, each.source is None, each.number))
        return Arrivals(self._current(found, own), nodes)

    def _arrivals(
        self, uuids: set[str], instances: Mapping[str, Any], migrations: Mapping[str, Any]
    ) -> Iterator[Arrival]:
        # A resize rewrites the spec, so each migration reads it anew.
        key = {uuid: (uuid, migrations[uuid].id if uuid in migrations else 0) for uuid in uuids}
        known = self._parsed
        parsed = {each: known[each] for each in key.values() if each in known}
        for row in database.specs_of([uuid for uuid in uuids if key[uuid] not in known]):
            if stored := stored_specs.parse(row.spec):
                parsed[key[row.instance_uuid]] = stored, row.created_at, row.id
        self._parsed = parsed
        for (uuid, _), (stored, created_at, number) in parsed.items():
            wanted = self._specs.complete(stored)
            boot = Arrival(uuid, wanted, Stage.WAITING, created_at, number, stored.request_size)
            instance = instances.get(uuid)
            if instance and instance.vm_state == "shelved_offloaded":
                found = _unshelve(boot, instance)
            elif uuid in migrations:
                found = _move(boot, migrations[uuid])
            else:
                found = _boot(boot, instance) if instance else boot
            if found and found.since:
                yield found

    def _current(self, found: list[Arrival], own: Collection[str]) -> list[Arrival]:
        """Leave out the remains of crashes, and what had landed before all that still wait.

        Ages count from this request's own arrival, so that a long queue does not hide itself.
        """
        now = min((each.since for each in found if each.uuid in own), default=database.ago(0))
        oldest = now - self._max_age
        found = [each for each in found if each.stage is not Stage.WAITING or each.since >= oldest]
        landed = [each.stage is Stage.LANDED for each in found]
        return found[landed.index(False) :] if False in landed else []


def _boot(boot: Arrival, instance: Any) -> Arrival | None:
    is_building = instance.vm_state == "building"
    if not instance.node:
        return dataclasses.replace(boot, stage=Stage.SENT) if is_building else None
    is_claiming = is_building and instance.task_state in (None, "scheduling")
    stage = Stage.CLAIMING if is_claiming else Stage.LANDED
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
    if migration.status in _GIVEN_UP or not (is_open or migration.dest_node):
        return None
    node = (migration.dest_compute, migration.dest_node) if migration.dest_node else None
    return Arrival(
        boot.uuid,
        boot.wanted,
        Stage.WAITING if node is None else Stage.CLAIMING if is_open else Stage.LANDED,
        migration.created_at,
        migration.id,
        node=node,
        source=(migration.host, migration.node),
        must_leave=migration.migration_type in ("evacuation", "live-migration"),
    )


def with_claims(
    arrivals: Arrivals, own: Collection[str], usages: Mapping[str, placement.Usage]
) -> Arrivals:
    """Add where those that no compute has claimed yet are going."""
    claimed = placement.providers_by_consumer(usages)
    rivals = arrivals.rivals(own)
    unsure = [each.uuid for each in rivals if each.stage is Stage.SENT and each.uuid not in claimed]
    if len(unsure) > MAX_READS:
        raise TooMany(f"the hosts of {len(unsure)} instances are unknown")
    claimed.update((uuid, placement.providers_of(uuid)) for uuid in unsure)
    instances = [
        dataclasses.replace(each, providers=frozenset(claimed.get(each.uuid, ())))
        for each in arrivals.instances
    ]
    return Arrivals(instances, arrivals.nodes)
