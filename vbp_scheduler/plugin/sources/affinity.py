"""Read where the members of all affinity groups run, since they can be resized only there."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Collection, Mapping

from vbp_scheduler.plugin.sources import database, group_members


@dataclasses.dataclass(frozen=True)
class _AffinityCache:
    read_at: float = float("-inf")
    cells: frozenset[str] = frozenset()
    last_id: int = 0
    version: int = 0
    members: Mapping[str, group_members.Member] = dataclasses.field(default_factory=dict)
    # The members that have no host yet, each with its group and the time when it joined.
    without_host: Mapping[str, tuple[str, float]] = dataclasses.field(default_factory=dict)


class AffinityReader:
    """Reads all members at an interval and, in between, only new ones until they have a host."""

    def __init__(self, refresh_interval: float, max_age: float) -> None:
        self._interval, self._max_age = refresh_interval, max_age
        self._cache = _AffinityCache()  # replaced whole, so it needs no lock

    def read(self, cells: Collection[str], version: int) -> Collection[group_members.Member]:
        """Return the members. ``version`` must change whenever a group may have a new one."""
        cache, now = self._cache, time.monotonic()
        if now - cache.read_at >= self._interval or not cache.cells.issuperset(cells):
            cache = _AffinityCache(now, cache.cells.union(cells))
        elif version == cache.version and not cache.without_host:
            return cache.members.values()
        rows, utc_now = database.affinity_members(cache.last_id), database.ago(0)
        to_look_up = dict(cache.without_host)
        for row in rows:
            age = (utc_now - row.created_at).total_seconds() if row.created_at else self._max_age
            to_look_up[row.instance_uuid] = row.uuid, now - age
        located = group_members.find(
            {uuid: group for uuid, (group, _) in to_look_up.items()}, cache.cells
        )
        members = {**cache.members, **{member.uuid: member for member in located}}
        self._cache = dataclasses.replace(
            cache,
            last_id=max((row.id for row in rows), default=cache.last_id),
            version=version,
            members={
                uuid: member for uuid, member in members.items() if member.host or member.is_busy
            },
            without_host={
                uuid: (group, joined_at)
                for uuid, (group, joined_at) in to_look_up.items()
                if not members[uuid].host and now - joined_at < self._max_age
            },
        )
        return self._cache.members.values()
