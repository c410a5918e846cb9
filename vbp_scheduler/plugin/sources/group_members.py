"""Where the members of server groups are, those that Nova's filters cannot see yet included.

Nova learns a member's host only when its build or move has ended. Until then, members that are
scheduled at about the same time would all be packed on one host, and fail there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping

from nova.compute import task_states

from vbp_scheduler.plugin.sources import database, placement

MAX_READS = 24
_SEEKING_A_HOST = frozenset(
    [
        task_states.MIGRATING,
        task_states.REBUILDING,
        task_states.RESIZE_PREP,
        task_states.UNSHELVING,
    ]
)


@dataclasses.dataclass(frozen=True)
class Member:
    uuid: str
    group: str
    host: str | None = None  # by the cell database
    is_busy: bool = False  # its claim may be elsewhere
    is_moving: bool = False
    providers: frozenset[str] = frozenset()  # where it has claimed, if it is busy


def read(groups: Collection[str], cells: Collection[str]) -> list[Member]:
    """List the members that exist, those that changed last at the end."""
    if not groups:
        return []
    group_of = {
        uuid: group for group, uuids in database.group_members(groups).items() for uuid in uuids
    }
    instances = database.instances(group_of, cells) if group_of else []
    instances.sort(key=lambda found: (found.updated_at or found.created_at, found.uuid))
    members = [
        Member(
            uuid=found.uuid,
            group=group_of.pop(found.uuid),
            host=found.host,
            is_busy=found.task_state is not None or found.vm_state == "building",
            is_moving=found.task_state in _SEEKING_A_HOST,
        )
        for found in instances
        if found.uuid in group_of  # a move between cells leaves a row in each
    ]
    # The rest are in no cell: pending, or deleted.
    return members + [Member(uuid, group) for uuid, group in group_of.items()]


def with_claims(
    members: list[Member], own: Collection[str], usages: Mapping[str, placement.Usage]
) -> list[Member]:
    """Add the providers of the members in flight: from ``usages``, or else from Placement."""
    claimed: dict[str, set[str]] = {}
    uuids = {member.uuid for member in members}
    for provider, usage in usages.items():
        for uuid in usage.consumers & uuids:
            claimed.setdefault(uuid, set()).add(provider)
    unsure = [
        member.uuid
        for member in members
        if member.is_busy
        and member.uuid not in own
        and (member.is_moving or member.uuid not in claimed)
    ]
    claimed.update((uuid, placement.providers_of(uuid)) for uuid in unsure[-MAX_READS:])
    return [
        dataclasses.replace(member, providers=frozenset(claimed.get(member.uuid, ())))
        for member in members
    ]
