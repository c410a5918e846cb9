"""The plugin's own reads from Nova's databases. It never writes there.

Nova's objects would load every pending row whole, stop at the first malformed one, and save some
request specs as they read them. So the API database is read with plain queries.
"""

from __future__ import annotations

import collections
import datetime
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from nova import context as nova_context
from nova import objects
from nova.db.api import api as api_db
from nova.db.api import models
from oslo_utils import timeutils

BUILDS, SPECS = models.BuildRequest, models.RequestSpec


def _rows(query: Any) -> list[Any]:
    with api_db.context_manager.reader.using(nova_context.get_admin_context()) as session:
        return session.execute(query).all()


def pending_uuids(max_age: float, limit: int) -> list[str]:
    """List the instances that wait for a host, oldest first."""
    oldest = timeutils.utcnow() - datetime.timedelta(seconds=max_age)
    query = sa.select(BUILDS.instance_uuid).where(
        BUILDS.created_at >= oldest, BUILDS.instance_uuid.isnot(None)
    )
    return [uuid for (uuid,) in _rows(query.order_by(BUILDS.id).limit(limit))]


def pending_texts(uuids: Collection[str]) -> list[tuple[str, str | None, str]]:
    """Return the UUID, the instance's JSON and the request spec's JSON of build requests."""
    query = sa.select(BUILDS.instance_uuid, BUILDS.instance, SPECS.spec).where(
        BUILDS.instance_uuid == SPECS.instance_uuid, BUILDS.instance_uuid.in_(list(uuids))
    )
    return _rows(query)


def specs_after(last_id: int, limit: int) -> list[tuple[int, str, str]]:
    """Return the id, the instance's UUID and the JSON of the latest request specs, oldest first."""
    query = sa.select(SPECS.id, SPECS.instance_uuid, SPECS.spec).where(SPECS.id > last_id)
    return _rows(query.order_by(SPECS.id.desc()).limit(limit))[::-1]


def group_members(groups: Collection[str]) -> dict[str, list[str]]:
    group, member = models.InstanceGroup, models.InstanceGroupMember
    query = sa.select(group.uuid, member.instance_uuid).where(
        group.id == member.group_id, group.uuid.in_(list(groups))
    )
    members = collections.defaultdict(list)
    for group_uuid, instance_uuid in _rows(query):
        members[group_uuid].append(instance_uuid)
    return dict(members)


def instances(uuids: Collection[str], cells: Collection[str]) -> list[Any]:
    """Return those of the instances that exist in the cells."""
    context = nova_context.get_admin_context()
    found: list[Any] = []
    for cell in cells:
        mapping = objects.CellMapping.get_by_uuid(context, cell)
        with nova_context.target_cell(context, mapping) as in_cell:
            filters = {"uuid": list(uuids), "deleted": False}
            found.extend(objects.InstanceList.get_by_filters(in_cell, filters, expected_attrs=[]))
    return found
