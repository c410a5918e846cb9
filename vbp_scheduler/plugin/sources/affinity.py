"""Where the members of all affinity groups run. They can grow only on their own host."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Collection, Mapping

from vbp_scheduler.plugin.sources import database, group_members


@dataclasses.dataclass(frozen=True)
class _Known:
    read_at: float = float("-inf")
    cells: frozenset[str] = frozenset()
    last_id: int = 0
    news: int = 0
    members: Mapping[str, group_members.Member] = dataclasses.field(default_factory=dict)
    # The group and the age of the members that are pending or have no host yet.
    unsettled: Mapping[str, tuple[str, float]] = dataclasses.field(default_factory=dict)


class AffinityReader:
    """Reads all members now and then, and new ones until they have a host. Otherwise, nothing."""

    def __init__(self, refresh_interval: float, max_age: float) -> None:
        self._interval, self._max_age = refresh_interval, max_age
        self._known = _Known()  # replaced whole, so it needs no lock

    def read(self, cells: Collection[str], news: int) -> Collection[group_members.Member]:
        """``news`` is a number that changes when a group may have got a member."""
        known, now = self._known, time.monotonic()
        if now - known.read_at >= self._interval or not known.cells.issuperset(cells):
            known = _Known(now, known.cells.union(cells))
        elif news == known.news and not known.unsettled:
            return known.members.values()
        rows, today = database.affinity_members(known.last_id), database.ago(0)
        asked = dict(known.unsettled)
        for row in rows:
            age = (today - row.created_at).total_seconds() if row.created_at else self._max_age
            asked[row.instance_uuid] = row.uuid, now - age
        found = group_members.find({uuid: group for uuid, (group, _) in asked.items()}, known.cells)
        members = {**known.members, **{member.uuid: member for member in found}}
        self._known = dataclasses.replace(
            known,
            last_id=max((row.id for row in rows), default=known.last_id),
            news=news,
            members={uuid: each for uuid, each in members.items() if each.host or each.is_busy},
            unsettled={
                uuid: (group, joined_at)
                for uuid, (group, joined_at) in asked.items()
                if not members[uuid].host and now - joined_at < self._max_age
            },
        )
        return self._known.members.values()
