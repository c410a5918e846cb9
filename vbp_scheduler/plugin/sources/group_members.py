"""Read where the members of server groups are, including those that Nova's filters cannot see.

Nova learns a member's host only when its build or move has ended. Without this read, members that
are scheduled at about the same time would all be packed on one host, and fail there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from nova.compute import task_states

from vbp_scheduler.plugin.sources import database, placement

MAX_READS = 24  # of members' allocations from Placement, for one request
# The instances that this hint names are treated as a group of this name.
DIFFERENT_HOST = "different_host"
SEEKING_A_HOST = frozenset(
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
    host: str | None = None  # according to the cell database
    is_busy: bool = False  # it is building or has a task, so its claim may be on another host
    is_moving: bool = False
    providers: frozenset[str] = frozenset()  # where it has claimed, if it is busy
    size: tuple[int, int, int] = (0, 0, 0)  # vCPUs, RAM in MB, root disk in GB


def read(groups: Collection[str], named: Collection[str], cells: Collection[str]) -> list[Member]:
    """Return the members of ``groups``, and the instances ``named`` by the different_host hint."""
    by_group = database.group_members(groups) if groups else {}
    group_of = {uuid: group for group, uuids in by_group.items() for uuid in uuids}
    return find(group_of, cells) + find(dict.fromkeys(named, DIFFERENT_HOST), cells)


def find(groups: Mapping[str, str], cells: Collection[str]) -> list[Member]:
    """Look up instances, given as a map from UUID to group. The latest to change come last."""
    group_of = dict(groups)
    instances = database.instances(group_of, cells)
    instances.sort(key=lambda instance: (instance.updated_at or instance.created_at, instance.uuid))
    members = [
        Member(
            uuid=instance.uuid,
            group=group_of.pop(instance.uuid),
            host=instance.host,
            is_busy=instance.task_state is not None or instance.vm_state == "building",
            is_moving=instance.task_state in SEEKING_A_HOST,
            size=(instance.vcpus or 0, instance.memory_mb or 0, instance.root_gb or 0),
        )
        for instance in instances
        if instance.uuid in group_of  # a move between cells leaves a row in each
    ]
    # The rest are in no cell: pending, or deleted.
    return members + [Member(uuid, group) for uuid, group in group_of.items()]


def with_claims(
    members: Sequence[Member], own: Collection[str], usages: Mapping[str, placement.Usage]
) -> list[Member]:
    """Add the providers of the busy members: from ``usages``, or else by asking Placement."""
    if not members:
        return []
    claimed = placement.providers_by_consumer(usages)
    unlocated = [
        member.uuid
        for member in members
        if member.is_busy
        and member.uuid not in own
        and (member.is_moving or member.uuid not in claimed)
    ]
    claimed.update((uuid, placement.providers_of(uuid)) for uuid in unlocated[-MAX_READS:])
    return [
        dataclasses.replace(member, providers=frozenset(claimed.get(member.uuid, ())))
        for member in members
    ]
