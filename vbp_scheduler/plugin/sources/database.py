"""The plugin's own reads from Nova's databases. It never writes there.

Nova's objects would load every pending row whole, stop at the first malformed one, and save some
request specs as they read them. So the databases are read with plain queries.
"""

from __future__ import annotations

import collections
import contextlib
import datetime
import functools
import threading
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import sqlalchemy as sa
from nova import context as nova_context
from nova import objects, servicegroup
from nova.db.api import api as api_db
from nova.db.api import models
from nova.db.main import api as cell_db
from nova.db.main import models as cell_models
from oslo_utils import timeutils

# Queries use the tables, because they take twice as long on Nova's mapped classes.
BUILDS, SPECS = models.BuildRequest.__table__.c, models.RequestSpec.__table__.c
GROUPS, MEMBERS = models.InstanceGroup.__table__.c, models.InstanceGroupMember.__table__.c
POLICIES = models.InstanceGroupPolicy.__table__.c
INSTANCES, MIGRATIONS = cell_models.Instance.__table__.c, cell_models.Migration.__table__.c
NODES, SERVICES = cell_models.ComputeNode.__table__.c, cell_models.Service.__table__.c
AGGREGATE_HOSTS, METADATA = models.AggregateHost.__table__.c, models.AggregateMetadata.__table__.c
DEVICES = cell_models.PciDevice.__table__.c

_NAMES_AT_ONCE = 900  # in one IN clause; old versions of SQLite take at most 999
_thread = threading.local()


class ComputeNodeRow(NamedTuple):
    """A row of the compute_nodes table. The topology and the PCI pools are JSON."""

    uuid: str
    host: str
    name: str
    numa_topology: str | None
    pci_stats: str | None
    cpu_ratio: float
    ram_ratio: float
    ram_mb: int
    ram_used_mb: int  # the reserved amount included
    takes_builds: bool  # its service is up and enabled


def ago(seconds: float) -> datetime.datetime:
    return timeutils.utcnow() - datetime.timedelta(seconds=seconds)


@contextlib.contextmanager
def one_connection() -> Iterator[None]:
    """Let this thread's queries of the API database share a transaction, from the first one on."""
    with contextlib.ExitStack() as stack:
        _thread.connect = functools.cache(lambda: stack.enter_context(_connection()))
        try:
            yield
        finally:
            del _thread.connect


def _connection() -> Any:
    return api_db.context_manager.reader.connection.using(nova_context.get_admin_context())


def query_api_database(query: Any) -> list[Any]:
    if hasattr(_thread, "connect"):
        return _thread.connect().execute(query).all()
    with _connection() as connection:
        return connection.execute(query).all()


def _chunks(names: Collection[str]) -> Iterator[list[str]]:
    listed = list(names)
    return (listed[at : at + _NAMES_AT_ONCE] for at in range(0, len(listed), _NAMES_AT_ONCE))


def pending_uuids(max_age: float, limit: int) -> list[str]:
    """List the instances that wait for a host, oldest first."""
    query = sa.select(BUILDS.instance_uuid).where(
        BUILDS.created_at >= ago(max_age), BUILDS.instance_uuid.isnot(None)
    )
    return [uuid for (uuid,) in query_api_database(query.order_by(BUILDS.id).limit(limit))]


def latest_pending_uuids(limit: int) -> list[str]:
    query = sa.select(BUILDS.instance_uuid).where(BUILDS.instance_uuid.isnot(None))
    return [uuid for (uuid,) in query_api_database(query.order_by(BUILDS.id.desc()).limit(limit))]


def pending_texts(uuids: Collection[str]) -> list[tuple[str, str | None, str]]:
    """Return the UUID, the instance's JSON and the request spec's JSON of build requests."""
    query = sa.select(BUILDS.instance_uuid, BUILDS.instance, SPECS.spec).where(
        BUILDS.instance_uuid == SPECS.instance_uuid, BUILDS.instance_uuid.in_(list(uuids))
    )
    return query_api_database(query)


def specs_after(last_id: int, limit: int) -> list[tuple[int, str, str]]:
    """Return the id, the instance's UUID and the JSON of the latest request specs, oldest first."""
    query = sa.select(SPECS.id, SPECS.instance_uuid, SPECS.spec).where(SPECS.id > last_id)
    return query_api_database(query.order_by(SPECS.id.desc()).limit(limit))[::-1]


def specs_of(uuids: Collection[str]) -> list[Any]:
    query = sa.select(SPECS.id, SPECS.instance_uuid, SPECS.created_at, SPECS.spec)
    return [
        r
        for chunk in _chunks(uuids)
        for r in query_api_database(query.where(SPECS.instance_uuid.in_(chunk)))
    ]


def group_members(groups: Collection[str]) -> dict[str, list[str]]:
    query = sa.select(GROUPS.uuid, MEMBERS.instance_uuid).where(
        GROUPS.id == MEMBERS.group_id, GROUPS.uuid.in_(list(groups))
    )
    members = collections.defaultdict(list)
    for group_uuid, instance_uuid in query_api_database(query):
        members[group_uuid].append(instance_uuid)
    return dict(members)


def affinity_members(last_id: int) -> list[Any]:
    """Return the members of groups with hard affinity whose row's id is above ``last_id``."""
    query = sa.select(MEMBERS.id, MEMBERS.instance_uuid, MEMBERS.created_at, GROUPS.uuid).where(
        MEMBERS.id > last_id,
        GROUPS.id == MEMBERS.group_id,
        GROUPS.id == POLICIES.group_id,
        POLICIES.policy == "affinity",
    )
    return query_api_database(query)


def aggregate_values(key: str) -> list[tuple[str, str]]:
    """Return each host of each aggregate that has this metadata key, with the key's value."""
    query = sa.select(AGGREGATE_HOSTS.host, METADATA.value).where(
        METADATA.key == key, METADATA.aggregate_id == AGGREGATE_HOSTS.aggregate_id
    )
    return query_api_database(query)


@contextlib.contextmanager
def cell(uuid: str) -> Iterator[Any]:
    """Yield a session on a cell's database. Its queries share one transaction and one snapshot."""
    context = nova_context.get_admin_context()
    mapping = objects.CellMapping.get_by_uuid(context, uuid)
    with (
        nova_context.target_cell(context, mapping) as in_cell,
        cell_db.get_context_manager(in_cell).reader.using(in_cell) as session,
    ):
        yield session


def _instances() -> Any:
    names = "uuid host node vm_state task_state created_at updated_at vcpus memory_mb root_gb"
    return sa.select(*(INSTANCES[name] for name in names.split())).where(INSTANCES.deleted == 0)


def instances(uuids: Collection[str], cells: Collection[str]) -> list[Any]:
    """Return those of the instances that exist in the cells."""
    rows: list[Any] = []
    for name in cells if uuids else ():
        with cell(name) as session:
            for chunk in _chunks(uuids):
                rows += session.execute(_instances().where(INSTANCES.uuid.in_(chunk))).all()
    return rows


def project_instances(
    session: Any, projects: Collection[str], moving_states: Collection[str]
) -> list[Any]:
    """Count the projects' instances by host and node, and list those that are on their way.

    A row has the project, the host, the node, an instance's UUID and the count. The UUID is None
    except for an instance that is getting a host or is in one of ``moving_states``. One query gives
    both, so that an instance that arrives meanwhile counts once.
    """
    is_busy = sa.or_(INSTANCES.vm_state == "building", INSTANCES.task_state.isnot(None))
    is_on_its_way = sa.or_(
        sa.and_(INSTANCES.host.is_(None), is_busy), INSTANCES.task_state.in_(list(moving_states))
    )
    place = INSTANCES.project_id, INSTANCES.host, INSTANCES.node
    uuid = sa.case((is_on_its_way, INSTANCES.uuid), else_=sa.null()).label("on_its_way")
    query = sa.select(*place, uuid, sa.func.count()).where(
        INSTANCES.deleted == 0, INSTANCES.project_id.in_(list(projects))
    )
    return session.execute(query.group_by(*place, sa.text("on_its_way"))).all()


def node_hosts(session: Any) -> list[tuple[str, str]]:
    """Return each compute node's UUID and service host."""
    return session.execute(sa.select(NODES.uuid, NODES.host).where(NODES.deleted == 0)).all()


def new_instances(session: Any, since: datetime.datetime) -> list[Any]:
    """Return the instances that were created after ``since``, or are being built or unshelved."""
    is_unshelving = sa.and_(
        INSTANCES.vm_state == "shelved_offloaded",
        INSTANCES.task_state.in_(["unshelving", "spawning"]),
    )
    is_new = sa.or_(INSTANCES.created_at >= since, INSTANCES.vm_state == "building", is_unshelving)
    return session.execute(_instances().where(is_new)).all()


def new_migrations(
    session: Any, since: datetime.datetime, open_statuses: Collection[str]
) -> list[Any]:
    """Return the migrations that began after ``since`` or are still open, oldest first."""
    names = "id instance_uuid created_at status migration_type dest_compute dest_node"
    query = sa.select(
        *(MIGRATIONS[name] for name in names.split()),
        INSTANCES.host,
        INSTANCES.node,
        INSTANCES.task_state,
    ).where(
        MIGRATIONS.deleted == 0,
        sa.or_(MIGRATIONS.created_at >= since, MIGRATIONS.status.in_(list(open_statuses))),
        INSTANCES.uuid == MIGRATIONS.instance_uuid,
        INSTANCES.deleted == 0,
    )
    return session.execute(query.order_by(MIGRATIONS.id)).all()


def nodes(session: Any) -> list[ComputeNodeRow]:
    names = "uuid host hypervisor_hostname numa_topology pci_stats"
    numbers = "cpu_allocation_ratio ram_allocation_ratio memory_mb memory_mb_used"
    liveness = ["disabled", "forced_down", "last_seen_up", "created_at"]
    query = sa.select(
        *(NODES[name] for name in f"{names} {numbers}".split()),
        *(SERVICES[name] for name in liveness),
    ).where(
        NODES.deleted == 0,
        SERVICES.deleted == 0,
        SERVICES.host == NODES.host,
        SERVICES.binary == "nova-compute",
    )
    is_up, compute_nodes = servicegroup.API().service_is_up, []
    for uuid, host, name, numa, pci, cpu, ram, total, used, *rest in session.execute(query):
        service = dict(zip(liveness, rest), host=host, topic="compute")
        takes_builds = not service["disabled"] and is_up(service)
        compute_nodes.append(
            ComputeNodeRow(
                uuid, host, name, numa, pci, cpu or 1.0, ram or 1.0, total, used, takes_builds
            )
        )
    return compute_nodes


def pci_device_counts(session: Any) -> list[tuple[str, str, str, int]]:
    """Count the devices, free or not, by compute node UUID, vendor and product."""
    kind = NODES.uuid, DEVICES.vendor_id, DEVICES.product_id
    query = sa.select(*kind, sa.func.count()).where(
        DEVICES.deleted == 0, DEVICES.status != "removed", DEVICES.compute_node_id == NODES.id
    )
    return session.execute(query.group_by(*kind)).all()
