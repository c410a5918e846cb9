"""Where the members of server groups are, those that Nova's filters cannot see yet included.

Nova learns a member's host only when its build or move has ended. Until then, members that are
scheduled at about the same time would all be packed on one host, and fail there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from nova.compute import task_states

from vbp_scheduler.plugin.sources import database, placement

MAX_READS = 24
NAMED = "different_host"  # stands as the group of the instances that this hint names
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
    size: tuple[int, int, int] = (0, 0, 0)  # vCPUs, RAM in MB, root disk in GB


def read(groups: Collection[str], named: Collection[str], cells: Collection[str]) -> list[Member]:
    by_group = database.group_members(groups) if groups else {}
    group_of = {uuid: group for group, uuids in by_group.items() for uuid in uuids}
    return find(group_of, cells) + find(dict.fromkeys(named, NAMED), cells)


def find(groups: Mapping[str, str], cells: Collection[str]) -> list[Member]:
    """Look up instances, given with their groups. Those that changed last come at the end."""
    group_of = dict(groups)
    instances = database.instances(group_of, cells)
    instances.sort(key=lambda found: (found.updated_at or found.created_at, found.uuid))
    members = [
        Member(
            uuid=found.uuid,
            group=group_of.pop(found.uuid),
            host=found.host,
            is_busy=found.task_state is not None or found.vm_state == "building",
            is_moving=found.task_state in _SEEKING_A_HOST,
            size=(found.vcpus or 0, found.memory_mb or 0, found.root_gb or 0),
        )
        for found in instances
        if found.uuid in group_of  # a move between cells leaves a row in each
    ]
    # The rest are in no cell: pending, or deleted.
    return members + [Member(uuid, group) for uuid, group in group_of.items()]


def with_claims(
    members: Sequence[Member], own: Collection[str], usages: Mapping[str, placement.Usage]
) -> list[Member]:
    """Add the providers of the members in flight: from ``usages``, or else from Placement."""
    if not members:
        return []
    claimed = placement.providers_by_consumer(usages)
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
