"""The migrations that vbp has begun and not seen end.

Each is noted in Nova before it is asked for. If vbp is then killed, or stops waiting, a later run
does what is left: it unlocks the server, confirms a cold migration, or notices the damage.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import NamedTuple

from vbp_scheduler.openstack import occupancy, servers
from vbp_scheduler.openstack.api import Api, CloudError, Json, unix_time
from vbp_scheduler.openstack.apply import brief_lock, halt, waiting

LIVE, COLD = "live-migration", "migration"  # Nova's types of migration
FAILED = ("error", "failed", "cancelled")
_PREFIX = "moving:"
# Nova rolls a failed copy back first, and may put the server in ERROR just afterwards.
_LATE_ERROR_S = 5.0
# By default, Nova compares each server with its guest every ten minutes.
_POWER_SYNC_S = 900.0


class NotedMigration(NamedTuple):
    server_id: str
    kind: str  # LIVE or COLD
    previous: str  # the id of the server's last migration of this kind before ours, or "none"
    destination: str  # a service host
    lock_ticket: str = brief_lock.NO_LOCK


def note(api: Api, begun: NotedMigration) -> None:
    halt.NOTES.write(api, {_PREFIX + begun.server_id: " ".join(begun[1:])})


def note_again_if_lost(api: Api, begun: NotedMigration) -> None:
    """Until Nova has the request, another run takes the note for a killed run's, and deletes it."""
    if begun not in noted(api.aggregates()):
        note(api, begun)


def forget(api: Api, server_id: str) -> None:
    halt.NOTES.write(api, {_PREFIX + server_id: None})


def noted(aggregates: Iterable[Json]) -> list[NotedMigration]:
    return [
        NotedMigration(key.removeprefix(_PREFIX), *text.split())
        for key, text in halt.NOTES.among(aggregates).items()
        if key.startswith(_PREFIX) and len(text.split()) == len(NotedMigration._fields) - 1
    ]


def follow_up(api: Api, skipped: Container[str] = ()) -> list[halt.Damage]:
    """Take the next step for each noted migration, not waiting for its end. Raises CloudError.

    ``skipped`` has the ids of the servers that the caller is moving itself. Returns all damage
    that halts migrations, including any that is found now.
    """
    aggregates = api.aggregates()
    unattended = [begun for begun in noted(aggregates) if begun.server_id not in skipped]
    for begun in unattended:
        if try_to_finish(api, begun):
            forget(api, begun.server_id)
    return halt.damages(api.aggregates() if unattended else aggregates)


def try_to_finish(api: Api, begun: NotedMigration) -> bool:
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
    if _has_done_damage(api, server, ours):
        halt.record(api, halt.Damage.now(server.id))
        return True
    if ours["status"] == "finished":
        if ours["dest_compute"] != begun.destination:  # someone else's, who will confirm it
            return True
        confirm(api, server.id)
    return ours["status"] in occupancy.ENDED


def wait_for_late_error(api: Api, server_id: str) -> waiting.Work[bool]:
    """After a failed copy, return whether the server goes to ERROR."""

    def is_in_error() -> bool:
        server = servers.get(api, server_id)
        return server is not None and server.status == "ERROR"

    return waiting.until(is_in_error, _LATE_ERROR_S)


def _has_done_damage(api: Api, server: servers.Server, record: Json) -> bool:
    ended_s = unix_time(record["updated_at"] or record["created_at"])
    if halt.is_broken(api, server, stopped_before_s=ended_s + _POWER_SYNC_S):
        return True
    # A migration that fails before the copy has no destination in its record.
    may_have_copied = record["status"] in FAILED and bool(record["dest_compute"])
    return may_have_copied and waiting.finish(wait_for_late_error(api, server.id))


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
