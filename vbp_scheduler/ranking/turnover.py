"""Measure how fast VMs come and go, and let hosts drain where they do.

No request says how long its VM will live. But load that has stayed long tends to stay longer, so
its host will be in use anyway. Under high turnover a new VM therefore joins long-lived load, which
gives the other hosts a chance to become empty. A host is opened only when no other has room.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.loss import Trial

# Turnover is high when more than this much load departs for each unit that arrives. A lower value
# would apply the draining rule to a cloud that mostly grows.
_HIGH_TURNOVER = 0.3
# Load becomes long-lived while this many times the cloud's whole load arrives. A lower value
# mistakes a busy day for long-lived load, and a higher one is slower to see which hosts are steady.
_LONG_LIVED_AFTER = 4.0
# The weights of the parts of a VM's loss on a host in use. The parts are scaled so that together
# they stay below the loss from opening a host.
_SHORT_LIVED_WEIGHT = 1.0  # raise it to empty hosts sooner when load falls
_STRANDING_WEIGHT = 1.5  # raise it to fill every resource of a host, which lowers the peak
_COST_WEIGHT = 0.5  # raise it to drain small and costly hosts first
# Raise this to keep gaps whole for large VMs. It is multiplied by the share of a host that an
# average VM fills.
_FREE_ROOM_WEIGHT = 15.0


@dataclasses.dataclass(frozen=True, eq=False)
class Turnover:
    """The hosts' load as the last request saw it, and how much load came and went lately.

    A host's load is the used share of its fullest resource, so a load of 1 is one full host.
    """

    keys: Sequence[str] = ()
    free: model.Ints = dataclasses.field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    load: model.Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    long_lived: model.Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    arrived: float = 0.0  # a sum over recent requests, in which older ones fade
    departed: float = 0.0

    @property
    def is_high(self) -> bool:
        return self.departed > _HIGH_TURNOVER * self.arrived and self.departed > 1

    @property
    def growth(self) -> float:
        """The share of arriving load that adds to the cloud: 0.75 if 8 arrived and 2 departed.

        It is 1 until more than one full host's load has departed.
        """
        return max(1 - self.departed / max(self.arrived, 1e-9), 0.0) if self.departed > 1 else 1.0

    def after(self, batch: Batch) -> Turnover:
        """Return the turnover with the changes of load that a new batch shows."""
        keys, free = batch.hosts.keys, batch.problem.free
        if (keys is self.keys or keys == self.keys) and free.shape == self.free.shape:
            before, long_lived = self.load, self.long_lived
            changed = (free != self.free).any(axis=1).nonzero()[0]
            load = before.copy()
            load[changed] = _load(batch.hosts.capacity[changed], free[changed])
            change = load[changed] - before[changed]
        else:
            load = _load(batch.hosts.capacity, free)
            before, long_lived = self._align(keys, load)
            change = load - before
        arrived = float(np.maximum(change, 0).sum())
        departed, cloud_share = arrived - float(change.sum()), arrived / max(float(load.sum()), 1)
        decay = math.exp(-cloud_share)  # arrivals as large as the cloud's load fade the sums to 1/e
        long_lived = np.minimum(long_lived, load)
        long_lived += (load - long_lived) * -math.expm1(-cloud_share / _LONG_LIVED_AFTER)
        return Turnover(
            keys,
            free,
            load,
            long_lived,
            decay * self.arrived + arrived,
            decay * self.departed + departed,
        )

    def _align(self, keys: Sequence[str], load: model.Floats) -> tuple[model.Floats, model.Floats]:
        """Return the last load and the long-lived load of each host in ``keys``.

        For a host that was not seen before, its present load stands for both.
        """
        row_of = {key: row for row, key in enumerate(self.keys)}
        rows = np.array([row_of.get(key, -1) for key in keys], dtype=np.int64)
        before, long_lived = np.append(self.load, 0)[rows], np.append(self.long_lived, 0)[rows]
        return np.where(rows < 0, load, before), np.where(rows < 0, load, long_lived)


def _load(capacity: model.Ints, free: model.Ints) -> model.Floats:
    return ((capacity - free) / np.maximum(capacity, 1)).max(axis=1)


class DrainingLoss:
    """The ``Loss`` function for a cloud with high turnover.

    On a host in use, the loss is a weighted sum of four parts: how little long-lived load the host
    has, how much of it is free, how costly it is for its size, and how much room the VM strands. On
    an empty host it is from 1 to 2, by how costly the host is.

    To measure a host's room, each free resource is divided by the whole cloud's use of it, and the
    smallest quotient counts. If the cloud uses 100 vCPUs and 400 GB, then 10 free vCPUs and 20 GB
    are a room of min(10/100, 20/400) = 0.05. Five of those vCPUs would be left over anyway, so
    taking them does not reduce the room.
    """

    def __init__(self, batch: Batch, turnover: Turnover, average_vm: model.Floats) -> None:
        self._capacity, self._turnover, self._average_vm = (
            batch.hosts.capacity.T,
            turnover,
            average_vm,
        )
        self._cost = np.maximum(batch.hosts.relative_cost, 1e-9)
        self._running = np.maximum((self._capacity - batch.problem.free.T).sum(axis=1), 1)
        self._by_flavor: dict[bytes, _FlavorTerms] = {}

    def __call__(self, trial: Trial) -> model.Floats:
        key = trial.demand.tobytes()
        terms = self._by_flavor.get(key) or self._by_flavor.setdefault(
            key, self._terms(trial.demand)
        )
        room = (trial.left[terms.asked] * terms.scale).min(axis=0)
        loss = room[:-1] - room[1:] + terms.in_use[trial.hosts]
        np.putmask(loss[0], trial.is_empty, terms.empty[trial.hosts])
        return loss

    def _terms(self, demand: model.Ints) -> _FlavorTerms:
        asked = demand.nonzero()[0] if demand.any() else np.arange(1)
        share = 1 / self._running[asked, None]
        size = max((demand / self._running).tolist()) or 1
        room = (self._capacity[asked] * share).min(axis=0)
        room_per_cost = room / self._cost
        costliness = 1 - room_per_cost / (room_per_cost.max() or 1)
        average = max((self._average_vm / self._running)[asked].tolist()) or size
        free_room_weight = _FREE_ROOM_WEIGHT * average / np.maximum(room, max(average, 1e-18))
        total_weight = (
            _SHORT_LIVED_WEIGHT
            + _STRANDING_WEIGHT
            + _COST_WEIGHT
            + _FREE_ROOM_WEIGHT * min(average / (room.max() or 1), 1)
        )
        in_use = free_room_weight * (1 - self._turnover.load) + _SHORT_LIVED_WEIGHT * (
            1 - self._turnover.long_lived
        )
        in_use = np.minimum(
            (in_use + _COST_WEIGHT * costliness) / total_weight,
            1 - _STRANDING_WEIGHT / total_weight,
        )
        return _FlavorTerms(
            asked,
            share[:, None] * (_STRANDING_WEIGHT / total_weight / size),
            in_use,
            1 + costliness,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class _FlavorTerms:
    """The parts of one flavor's loss that do not depend on what is free."""

    asked: model.Ints  # the resources that count
    scale: model.Floats  # turns their amounts into a loss from stranding
    in_use: model.Floats  # for each host, the loss without stranding if it is in use
    empty: model.Floats  # for each host, the loss if it is empty
