"""Hold back room for failover in a cloud that is filled with one flavor.

Taking a new VM off a host never spoils a restart plan. So the outages are served one after the
other, the hardest first, and the room held for those is nearly always enough for the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.capacity import outages
from vbp_scheduler.capacity.outages import Outage, Outages
from vbp_scheduler.cloud.inventory import NOWHERE

# Sets of failed hosts that are listed one by one. Pools are quicker, but hold back more room.
_MOST_SETS = 12_000
# Outages times hosts that are tried at once: more take more memory, fewer take more calls.
_CELLS_AT_ONCE = 50_000
# So many of the largest gaps, and of the roomiest hosts, are tried for an outage before all others.
# With more, fewer new VMs are displaced, and later outages take longer to try.
_SHORTLIST = 4
_FEW_HOSTS = 50  # with no more than these, all are tried at once


class Flavor(NamedTuple):
    demand: model.Ints
    suits: model.Bools  # the hosts that it may use
    room: model.Ints  # the most that each host takes


def copies(free: npt.NDArray[np.number], demand: npt.NDArray[np.number]) -> model.Ints:
    """Count the VMs of one size that fit in each row of free room."""
    left = np.maximum(free.T, 0, dtype=float, order="C")
    return _copies(left, demand.astype(float)[:, None]).astype(np.int64)


def usable(cloud: outages.Cloud, failures: int) -> list[Outages]:
    """Return the lists of outages, each a whole proof, that can serve the cloud as it is."""
    hosts, restarts = cloud.size, cloud.restarts
    failures = min(failures, hosts)
    if failures < 2 or outages.set_count(hosts, hosts, failures) <= _MOST_SETS:
        listed = outages.sets_with(range(hosts), hosts, failures)
        return [Outages(cloud, listed, np.zeros((0, hosts), dtype=bool))]
    proofs = (
        _by_pools(cloud, failures, restarts.takes_vms, failures + failures // 2, False),
        _by_pools(cloud, failures, restarts.takes_vms & ~restarts.in_use, failures, True),
    )
    return [proof for proof in proofs if proof is not None]


def _by_pools(
    cloud: outages.Cloud, failures: int, hosts: model.Bools, count: int, stay_empty: bool
) -> Outages | None:
    if hosts.sum() < count:
        return None
    pools = outages.deal(cloud, hosts, count)
    listed = [Outage((host,), pool) for host in range(cloud.size) for pool in range(count)]
    nothing = np.zeros(cloud.size, dtype=np.int64)
    no_flavor = Flavor(np.ones(len(cloud.unit), dtype=np.int64), nothing > 0, nothing)
    trial = _Filling(Outages(cloud, listed, pools), no_flavor, nothing)
    doubtful = set()
    while (outage := trial.next_unserved()) is not None:
        (host,) = listed[outage].failed
        if host not in doubtful and not trial.serve(outage):
            doubtful.add(host)
            if outages.set_count(len(doubtful), cloud.size, failures) > _MOST_SETS:
                return None
    listed = [outage for outage in listed if outage.failed[0] not in doubtful]
    listed += outages.sets_with(sorted(doubtful), cloud.size, failures)
    return Outages(cloud, listed, pools, stay_empty)


def most_placed(
    proof: Outages, flavor: Flavor, wish: model.Ints, served: Sequence[int] = ()
) -> tuple[model.Ints, int | None]:
    """Lower each host's wished-for new VMs until all outages are served, as some are already.

    Also return the outage that cost the most of them, if any did.
    """
    filling = _Filling(proof, flavor, wish * ~proof.cloud.closed, served)
    costs = {}
    while (before := filling.placed.sum()) and (outage := filling.next_unserved()) is not None:
        if not filling.serve(outage):
            return 0 * wish, None
        if filling.placed.sum() < before:
            costs[outage] = before - filling.placed.sum()
    return filling.placed, max(costs, key=costs.__getitem__, default=None)


class _Filling:
    """``placed`` has each host's new VMs, and only ever falls."""

    def __init__(
        self, proof: Outages, flavor: Flavor, placed: model.Ints, served: Sequence[int] = ()
    ) -> None:
        self.proof, self.placed = proof, placed
        self.demand, self.suits = flavor.demand.astype(float), flavor.suits
        self._cloud = proof.cloud
        self._free = self._cloud.restarts.free.astype(float)
        self._took_vms = np.zeros(len(placed), dtype=bool)
        waiting = np.setdiff1d(np.arange(len(proof.listed)), served)
        volume = proof.volume[waiting] + self._new_vms(waiting) * (self.demand @ self._cloud.unit)
        self._waiting = waiting[np.argsort(-volume, kind="stable")]
        self._served = 0

    def next_unserved(self) -> int | None:
        """Pass over the outages that the room held so far is enough for."""
        # Early on, each outage that is served frees many. Later, few are freed, so try less often.
        if self._served and not self._served & (self._served - 1):
            self._waiting = self._waiting[~self._fit_in_held_room(self._waiting)]
        if not len(self._waiting):
            return None
        outage, self._waiting = int(self._waiting[0]), self._waiting[1:]
        self._served += 1
        return outage

    def serve(self, outage: int) -> bool:
        """Take new VMs off until all can restart. Fail if even none at all would be too many."""
        failed = self.proof.listed[outage].failed
        taken = self._restart_cheaply(outage)
        if taken is None:
            vms, places = self.proof.restart(outage)
            if len(lost := vms[places == NOWHERE]):
                is_known = self._cloud.at_risk[list(failed)].any()
                if not is_known or self.proof.pool[outage] != outages.ANY_POOL:
                    return False
                self.placed[self._cloud.lacking_room(lost, failed)] = 0
            load = model.load(self._cloud.inventory.vms.demand[vms], places, len(self.placed))
            taken = load.astype(np.float64)
        used = taken.any(axis=1)
        left = np.maximum(self._free - taken, 0)
        self.placed[used] = np.minimum(self.placed[used], copies(left[used], self.demand))
        self._took_vms |= used
        self._restart_new_vms(outage, left)
        if self.proof.stay_empty:
            self.placed[self._took_vms & self.proof.pools[: outages.ANY_POOL].any(axis=0)] = 0
        return True

    def _restart_cheaply(self, outage: int) -> model.Floats | None:
        """Restart the present VMs where they displace few new ones. Return what each host takes."""
        proof, unit = self.proof, self._cloud.unit
        rows = proof.row[proof.lot[outage, proof.count[outage] > 0]]
        hosts = np.flatnonzero(proof.takers(outage) & self._cloud.allowed[rows].any(axis=0))
        spare = self._free[hosts] - self.placed[hosts, None] * self.demand
        # The gaps that no new VM fits in go first, and of them the ones that others use too.
        is_gap, size = copies(spare, self.demand) == 0, _evenly(spare * unit)
        order = np.lexsort((-size, ~self._took_vms[hosts], ~is_gap))
        if len(hosts) > _FEW_HOSTS:
            is_likely = self._took_vms[hosts]
            is_likely[np.argsort(-size)[:_SHORTLIST]] = True
            is_likely[np.argsort(-_evenly(self._free[hosts] * unit))[:_SHORTLIST]] = True
            if (taken := self._restart_on(outage, hosts[order[is_likely[order]]])) is not None:
                return taken
        return self._restart_on(outage, hosts[order])

    def _restart_on(self, outage: int, hosts: model.Ints) -> model.Floats | None:
        proof, counts = self.proof, self.proof.count[outage]
        lots = proof.lot[outage, counts > 0]
        free, placed, new = self._free[hosts].T.copy(), self.placed[hosts], self.demand[:, None]
        limits = self._cloud.limits(proof.row[lots], proof.group[lots], hosts)
        for demand, count, limit in zip(proof.demand[lots, :, None], counts.tolist(), limits):
            taking = _first_fit(np.minimum(_copies(free - placed * new, demand), limit), count)
            free -= taking * demand
            count, limit = count - taking.sum(), limit - taking
            while count:
                taking = np.minimum(np.minimum(_copies(free, demand), limit), count)
                if not taking.any():
                    return None
                left = free - taking * demand
                kept = np.minimum(placed, _copies(left, new))
                # Room that is held in one piece serves other outages best.
                displaced = np.where(taking > 0, (placed - kept) / np.maximum(taking, 1), np.inf)
                best = np.lexsort((-self._cloud.unit @ free, ~self._took_vms[hosts], displaced))[0]
                free[:, best], placed[best] = left[:, best], kept[best]
                count, limit[best] = count - taking[best], limit[best] - taking[best]
        taken = np.zeros_like(self._free)
        taken[hosts] = self._free[hosts] - free.T
        return taken

    def _restart_new_vms(self, outage: int, left: model.Floats) -> None:
        """Each new VM that is taken off a host makes room there for one from the failed hosts."""
        hosts = np.flatnonzero(self.proof.takers(outage) & self.suits)
        hosts = hosts[np.lexsort((-left[hosts] @ self._cloud.unit, ~self._took_vms[hosts]))]
        spare = copies(left[hosts], self.demand) - self.placed[hosts]
        wanted = int(self._new_vms([outage])[0])
        self._took_vms[hosts[_first_fit(spare, wanted) > 0]] = True
        givers = np.append(hosts, self.proof.listed[outage].failed)
        given = _first_fit(self.placed[givers], max(wanted - spare.sum(), 0))
        self.placed[givers] -= given
        self._took_vms[givers[given > 0]] = True

    def _new_vms(self, some: model.Ints | list[int]) -> model.Ints:
        """Count the new VMs on the failed hosts of some outages."""
        return np.append(self.placed, 0)[self.proof.failed[some]].sum(axis=1)

    def _fit_in_held_room(self, some: model.Ints) -> model.Bools:
        """Flag the outages that First Fit serves on the hosts that took VMs in others."""
        proof, spare = self.proof, np.maximum(self._free - self.placed[:, None] * self.demand, 0)
        takers = np.flatnonzero(self._took_vms)
        takers = takers[np.argsort(spare[takers] @ self._cloud.unit, kind="stable")]
        fit = np.zeros(len(some), dtype=bool)
        for pool in np.unique(proof.pool[some]).tolist():
            hosts, alike = takers[proof.pools[pool, takers]], proof.pool[some] == pool
            parts = int(alike.sum()) * len(hosts) // _CELLS_AT_ONCE + 1
            for part in np.array_split(np.flatnonzero(alike), parts):
                fit[part] = self._fit(some[part], hosts, spare[hosts])
        return fit

    def _fit(self, some: model.Ints, hosts: model.Ints, spare: model.Floats) -> model.Bools:
        proof = self.proof
        allowed, group_limits = self._cloud.allowed[:, hosts], self._cloud.group_limits(hosts)
        takes = (proof.failed[some, :, None] != hosts).all(axis=1)
        left = np.repeat(spare.T[:, None, :], len(some), axis=1)  # by resource, outage and host
        fit = np.ones(len(some), dtype=bool)
        for lots, counts in zip(proof.lot[some].T, proof.count[some].T):
            if not len(rows := np.flatnonzero(fit & (counts > 0))):
                break
            lots, here = lots[rows], left[:, rows]
            demand = proof.demand[lots].T[:, :, None]
            limit = group_limits[proof.group[lots]] * (allowed[proof.row[lots]] & takes[rows])
            taking = _first_fit(np.minimum(_copies(here, demand), limit), counts[rows, None])
            left[:, rows] = here - taking * demand
            fit[rows] = taking.sum(axis=1) == counts[rows]
        room = _copies(left, self.demand[:, None, None]) * (takes & self.suits[hosts])
        return fit & (room.sum(axis=1) >= self._new_vms(some))


def _copies(left: model.Floats, demand: model.Floats) -> model.Floats:
    """As ``copies``, with the resources on the first axis. Up to MAX_AMOUNT, floats are exact."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.floor(np.fmin.reduce(left / demand, axis=0, initial=model.MAX_AMOUNT))


def _evenly(shares: model.Floats) -> model.Floats:
    """Size rows of room up, such that much of one resource does not make up for none of another."""
    return np.log(np.maximum(shares, 0) + 1e-3).sum(axis=1)


def _first_fit(room: np.ndarray, count: npt.ArrayLike) -> np.ndarray:
    """Share a number of VMs out along the last axis, filling each place before the next."""
    before = np.cumsum(room, axis=-1) - room
    return np.minimum(np.maximum(np.asarray(count) - before, 0), room)
