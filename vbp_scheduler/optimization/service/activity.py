"""Who ran where, and when. Between snapshots, a list of the changed servers keeps this true."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Vms
from vbp_scheduler.openstack import servers, snapshot
from vbp_scheduler.openstack.api import Api, time_stamp
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.snapshot import demands
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.pools import Pools
from vbp_scheduler.optimization.settings import OptimizeSettings

# Changes are asked for again this far back, for clocks that differ and for slow transactions.
_OVERLAP_S = 60


class _Residency(NamedTuple):
    server: servers.Server
    start_s: float
    stop_s: float  # inf: it is still there


class Activity:
    def __init__(self, settings: OptimizeSettings, now: float) -> None:
        self._settings = settings
        self._residencies: dict[str, _Residency] = {}
        self._read_until = now - History.span(settings)
        self._vacated: dict[str, float] = {}  # when a server last left each service host
        self._oldest_s = now
        self._row_of: dict[tuple[str, str], int] = {}
        self._resources: list[str] = []
        self._size_of: dict[tuple[servers.Flavor, bool], list[int]] = {}
        self._held: dict[tuple[str, servers.Flavor], list[int]] = {}
        self.arrivals = 0  # how often a server was seen to get room, or another flavor
        self.placing: dict[str, float] = {}  # the servers that may be given a host, and since when

    def reconfigure(self, settings: OptimizeSettings) -> None:
        self._settings = settings

    def refresh(self, api: Api, now: float) -> None:
        since = {"changes-since": time_stamp(self._read_until - _OVERLAP_S)}
        for server in servers.listed(api, **since):
            self._note(server, now)
        self._read_until = now

    def adopt(self, taken: snapshot.Snapshot, begun_s: float, now: float) -> None:
        """Add what the lists of changes missed. A ``refresh`` must follow, for what is newer."""
        for uuid, stay in list(self._residencies.items()):
            if stay.stop_s < now - History.span(self._settings):
                del self._residencies[uuid]
            elif stay.start_s < begun_s and stay.stop_s == math.inf and uuid not in taken.servers:
                self._end(uuid, now)
        for server in taken.servers.values():
            if (
                server.id not in self._residencies
                or self._residencies[server.id].stop_s == math.inf
            ):
                self._note(server, now)
        self._read_until = min(self._read_until, begun_s)

        vms = taken.inventory.vms
        self._row_of = {node.place: row for row, node in enumerate(taken.nodes)}
        self._resources, self._size_of = [r.name for r in taken.inventory.resources], {}
        self._held = {
            (uuid, taken.servers[uuid].flavor): demand
            for uuid, demand in zip(vms.server_ids, vms.demand.tolist())
            if uuid
        }

    def note_vacated(self, host: str, time_s: float) -> None:
        self._vacated[host] = max(time_s, self._vacated.get(host, time_s))

    def vacated_s(self, host: str) -> float:
        """A host that no server is known to have left was empty when the oldest one was made."""
        return self._vacated.get(host, self._oldest_s)

    def running(self) -> Vms:
        """Return the servers that hold room, with their demands, hosts and projects."""
        stays, demand, host = self._placed(
            [stay for stay in self._residencies.values() if stay.stop_s == math.inf]
        )
        return Vms.of(
            [""] * len(stays), demand, host=host, projects=[s.server.project for s in stays]
        )

    def history(self, pools: Pools, now: float) -> History:
        """Return what checks would have noted, had they been running all along."""
        step, first = self._settings.check_interval, now - History.span(self._settings)
        first -= first % step  # or else each review would see the same bursts in other sizes
        stays, demand, host = self._placed(list(self._residencies.values()))
        changes = np.array([[s.start_s for s in stays], [s.stop_s for s in stays]]).ravel()
        seen = np.minimum(first + step * np.ceil(np.maximum(changes - first, 0) / step), now)
        times, sample = np.unique(np.append(seen, first), return_inverse=True)
        signed = np.vstack((demand, -demand)) * np.isfinite(changes)[:, None]
        load = np.zeros((len(times), len(pools), len(self._resources)), dtype=np.int64)
        np.add.at(load, (sample[:-1], np.tile(pools.of_host[host], 2)), signed)
        history = History(len(pools), len(self._resources), self._settings)
        for time_s, total in zip(times.tolist(), np.cumsum(load, axis=0)):
            history.note(time_s, total)
        return history

    def _note(self, server: servers.Server, now: float) -> None:
        self._oldest_s = min(self._oldest_s, server.created_s)
        if server.status == "BUILD":
            self.placing[server.id] = server.created_s
        elif server.is_being_placed:
            self.placing.setdefault(server.id, now)
        else:
            self.placing.pop(server.id, None)

        known = self._residencies.get(server.id)
        is_running = known is not None and known.stop_s == math.inf
        if known and is_running and known.server.host != server.host:
            self.note_vacated(known.server.host, now)
        if not server.host:
            if is_running:
                self._end(server.id, now)
            return
        has_room = known is not None and is_running and known.server.flavor == server.flavor
        self.arrivals += server.left_s == math.inf and not has_room
        start_s = server.created_s
        if known:
            has_returned = not is_running and server.left_s == math.inf  # from the shelf
            start_s = now if has_returned else known.start_s
        self._residencies[server.id] = _Residency(server, start_s, max(server.left_s, start_s))
        if server.left_s < math.inf:
            self.note_vacated(server.host, server.left_s)

    def _end(self, uuid: str, now: float) -> None:
        stay = self._residencies[uuid] = self._residencies[uuid]._replace(stop_s=now)
        self.note_vacated(stay.server.host, now)
        self.placing.pop(uuid, None)

    def _placed(self, stays: list[_Residency]) -> tuple[list[_Residency], model.Ints, model.Ints]:
        """Keep the stays on known hosts, and add the demand and the host of each."""
        rows = [self._row(stay.server) for stay in stays]
        stays = [stay for stay, row in zip(stays, rows) if row is not None]
        demand = np.array([self._size(stay.server) for stay in stays], dtype=np.int64)
        hosts = np.array([row for row in rows if row is not None], dtype=np.int64)
        return stays, demand.reshape(len(stays), len(self._resources)), hosts

    def _row(self, server: servers.Server) -> int | None:
        place = server.host, server.hypervisor_hostname
        return self._row_of.get((server.host, ""), self._row_of.get(place))

    def _size(self, server: servers.Server) -> list[int]:
        """What it held in the last snapshot, or else what its flavor asks for."""
        if held := self._held.get((server.id, server.flavor)):
            return held
        kind = flavor, boots_from_volume = server.flavor, not server.image.id
        if kind not in self._size_of:
            boot_spec = BootSpec(flavor, flavor.specs, {})
            asked = demands.estimator(self._resources)(boot_spec, boots_from_volume)
            self._size_of[kind] = [asked[name] for name in self._resources]
        return self._size_of[kind]
