"""The migrations that vbp has begun and not seen end.

Each is noted in Nova before it is asked for. If vbp is then killed, or stops waiting, a later run
does what is left: it unlocks the server, confirms a cold migration, or notices the damage.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import NamedTuple

from vbp_scheduler.openstack import occupancy, servers
from vbp_scheduler.openstack.api import Api, CloudError, Json
from vbp_scheduler.openstack.apply import brief_lock, halt

LIVE, COLD = "live-migration", "migration"  # Nova's types of migration
FAILED = ("error", "failed", "cancelled")
_PREFIX = "moving:"


class NotedMigration(NamedTuple):
    server_id: str
    kind: str  # LIVE or COLD
    previous: str  # the id of the server's last migration of this kind before ours, or "none"
    destination: str  # a service host
    lock_ticket: str = brief_lock.NO_LOCK


def note(api: Api, begun: NotedMigration) -> None:
    halt.NOTES.write(api, {_PREFIX + begun.server_id: " ".join(begun[1:])})


def forget(api: Api, server_id: str) -> None:
    halt.NOTES.write(api, {_PREFIX + server_id: None})


def noted(aggregates: Iterable[Json]) -> list[NotedMigration]:
    return [
        NotedMigration(key.removeprefix(_PREFIX), *text.split())
        for key, text in halt.NOTES.among(aggregates).items()
        if key.startswith(_PREFIX) and len(text.split()) == len(NotedMigration._fields) - 1
    ]


def follow_up(api: Api, skipped: Container[str] = ()) -> list[halt.Damage]:
    """Take the next step for each noted migration, without waiting. Raises CloudError.

    ``skipped`` has the ids of the servers that the caller is moving itself. Returns all damage
    that halts migrations, including any that is found now.
    """
    aggregates = api.aggregates()
    unattended = [begun for begun in noted(aggregates) if begun.server_id not in skipped]
    for begun in unattended:
        if has_ended(api, begun):
            forget(api, begun.server_id)
    return halt.damages(api.aggregates() if unattended else aggregates)


def has_ended(api: Api, begun: NotedMigration) -> bool:
    """Do what this migration needs next, and return whether it needs nothing more."""
    server = servers.get(api, begun.server_id)
    if not server or server.is_deleted:
        return True
    if server.locked:
        brief_lock.release(api, server.id, begun.lock_ticket)
    if server.is_moving and server.status != "ERROR":
        return False
    ours = _first_after(records(api, server.id, begun.kind), begun.previous)
    if not ours:
        return True
    if halt.is_broken(server):
        halt.record(api, halt.Damage.now(server.id))
        return True
    if ours["status"] == "finished":
        if ours["dest_compute"] != begun.destination:  # someone else's, who will confirm it
            return True
        confirm(api, server.id)
    return ours["status"] in occupancy.ENDED


def records(api: Api, server_id: str, kind: str) -> list[Json]:
    """Nova's records of a server's migrations of one kind, the oldest first."""
    listed = api.migrations(instance_uuid=server_id, migration_type=kind)
    return sorted(listed, key=lambda record: (record["created_at"], record["id"]))


def confirm(api: Api, server_id: str) -> None:
    """The caller sees in the migration's record whether this worked."""
    try:
        api.request("compute", "POST", f"/servers/{server_id}/action", {"confirmResize": None})
    except CloudError as error:
        # The owner, or Nova's resize_confirm_window, was quicker; or the source is down for now.
        if error.status not in (400, 404, 409):
            raise


def _first_after(listed: list[Json], previous: str) -> Json | None:
    ids = [record["uuid"] for record in listed]
    later = listed[ids.index(previous) + 1 :] if previous in ids else listed
    return later[0] if later else None
