"""After a migration has damaged a server, no other starts until an operator says so.

What damages one server, such as a broken Neutron, usually damages every server that is moved. So
the damage is noted in Nova, where every later run finds it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from vbp_scheduler.errors import name_some
from vbp_scheduler.openstack import notes, servers
from vbp_scheduler.openstack.api import Api, Json, time_stamp, unix_time

# ``in_flight`` keeps its notes there too.
NOTES = notes.AggregateNotes("vbp-migrations")
_PREFIX = "damaged:"


class Damage(NamedTuple):
    server_id: str
    when: str

    @classmethod
    def now(cls, server_id: str) -> Damage:
        return cls(server_id, time_stamp(time.time()))


def record(api: Api, damage: Damage) -> None:
    NOTES.write(api, {_PREFIX + damage.server_id: damage.when})


def damages(aggregates: Iterable[Json]) -> list[Damage]:
    """Migrations are halted while this list is not empty."""
    return [
        Damage(key.removeprefix(_PREFIX), when)
        for key, when in sorted(NOTES.among(aggregates).items())
        if key.startswith(_PREFIX)
    ]


def is_repaired(api: Api, damage: Damage) -> bool:
    """A server that has been deleted needs no repair."""
    server = servers.get(api, damage.server_id)
    return not server or server.is_deleted or not is_broken(api, server)


def is_broken(api: Api, server: servers.Server, stopped_before_s: float = math.inf) -> bool:
    """Whether a server is in ERROR, or its guest has gone off although nobody asked for that.

    When Nova notices such a guest, it stops the server itself, which repairs nothing. That counts
    only if it happened before ``stopped_before_s``: a guest may also shut itself down.
    """
    if server.is_stopped or server.task == "powering-off":
        return any(
            action["action"] == "stop"
            and not action["user_id"]
            and unix_time(action["start_time"]) < stopped_before_s
            for action in servers.actions(api, server.id)[:1]
        )
    has_lost_power = server.status in ("ACTIVE", "PAUSED") and not server.has_power
    return server.status == "ERROR" or (has_lost_power and not server.task)


def lift(api: Api) -> list[Damage]:
    """Let migrations start again. Return what had halted them."""
    lifted = damages(api.aggregates())
    if lifted:
        NOTES.write(api, {_PREFIX + damage.server_id: None for damage in lifted})
    return lifted


def describe(damaged: Sequence[Damage]) -> str:
    listed = name_some([f"{damage.server_id} at {damage.when}" for damage in damaged])
    return f"migrations are halted, because one has damaged the server {listed}"
