"""The servers of the last days, deleted ones included, as a workload for ``vbp simulate``."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ALONE, Inventory, Vms
from vbp_scheduler.openstack import names, progress, servers
from vbp_scheduler.openstack.api import Api, time_stamp
from vbp_scheduler.openstack.servers import Server

_DAY_S = 86_400
# Nova's times are whole seconds, and a lifetime of none would mean that a VM never took room.
_SHORTEST_LIFE_S = 1.0


@dataclasses.dataclass(frozen=True)
class Workload:
    inventory: Inventory  # today's hosts, and VMs without a host
    deleted: int
    first_deletion_s: float | None  # Unix time. Nova shows none from before its last archiving.
    never_ran: int  # left out


@dataclasses.dataclass(frozen=True)
class Past:
    servers: list[Server]  # in the order of their creation
    since_s: float
    never_ran: int

    def workload(self, inventory: Inventory) -> Workload:
        deletions = [server.left_s for server in self.servers if server.status == "DELETED"]
        return Workload(inventory, len(deletions), min(deletions, default=None), self.never_ran)

    def vms(self, demand: model.Ints, **fields: Any) -> Vms:
        """Those that are older than the period all arrive at its start, one by one."""
        created_s = np.array([server.created_s for server in self.servers])
        left_s = np.array([server.left_s for server in self.servers])
        first = self._first_of_each_request()
        # The servers of one request were pending together, whenever each got its row.
        start_s = np.maximum(created_s[first], self.since_s)
        is_burst = np.bincount(first, minlength=len(first))[first] > 1
        name_of = names.unique({server.id: server.name for server in self.servers})
        return Vms.of(
            list(name_of.values()),
            demand,
            zones=[server.zone for server in self.servers],
            start_s=start_s - self.since_s,
            lifetime_s=np.maximum(left_s - start_s, _SHORTEST_LIFE_S),
            burst=np.where(is_burst, first, ALONE),
            server_ids=list(name_of),
            created_s=created_s,
            projects=[server.project for server in self.servers],
            **fields,
        )

    def _first_of_each_request(self) -> model.Ints:
        first: dict[str, int] = {}
        requests = (server.reservation or server.id for server in self.servers)
        return np.fromiter((first.setdefault(r, row) for row, r in enumerate(requests)), np.int64)


def read(
    api: Api, present: Mapping[str, Server], now_s: float, days: float, bars: progress.Bars
) -> Past:
    """Add to the ``present`` servers those that have gone within ``days``."""
    since_s = float(max(math.floor(now_s - days * _DAY_S), 0))
    newest_first: dict[str, Server] = {}
    with bars("history", now_s - since_s) as bar:
        # Only this list has both running and deleted servers.
        for server in servers.listed(api, **{"changes-since": time_stamp(since_s)}):
            known = present.get(server.id)
            kept = known if known and known.status == server.status else _slim(server)
            newest_first[kept.id] = kept
            bar.update(now_s - server.created_s)
    unchanged = (server for server in present.values() if server.id not in newest_first)
    in_period = [s for s in (*newest_first.values(), *unchanged) if s.left_s > since_s]
    ran = [s for s in reversed(in_period) if s.was_launched or s.status == "BUILD"]
    ran.sort(key=lambda server: server.created_s)
    return Past(ran, since_s, len(in_period) - len(ran))


def _slim(server: Server) -> Server:
    return server._replace(metadata=servers.NOTHING, tags=(), fault="")
