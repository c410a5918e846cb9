"""What successive requests reveal about departures, and how to let hosts drain.

No request says how long its VM will live. But load that has stayed long tends to stay longer, so
its host will be in use anyway. Where VMs come and go, a new VM therefore joins lasting load, and
leaves the other hosts a chance to become empty. A host is opened only when no other has room.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.trial import Trial

# Load that went, for each that came. Lower would apply the rule to a cloud that mostly grows.
_HIGH = 0.3
# Load counts as lasting once it has outstayed this many clouds' worth of arrivals. Fewer take a
# busy day for lasting; more are slower to see which hosts have become the steady ones.
_LASTING = 4.0
# The parts of a VM's loss on a host in use. Together they stay below the loss from opening one.
_FLEETING = 1.0  # more empties hosts sooner when load falls
_STRANDING = 1.5  # more fills every resource of a host, which lowers the peak
_COSTLY = 0.5  # more drains the small and the costly hosts first
_ROOMY = 15.0  # for each host that an average VM fills: more keeps gaps whole for large VMs


@dataclasses.dataclass(frozen=True, eq=False)
class Turnover:
    """The fleet as the last request saw it. Load is the share of a host's fullest resource."""

    keys: Sequence[str] = ()
    free: model.Ints = dataclasses.field(default_factory=lambda: np.zeros((0, 0), dtype=np.int64))
    load: model.Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    lasting: model.Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    came: float = 0.0  # lately
    went: float = 0.0

    @property
    def is_high(self) -> bool:
        return self.went > _HIGH * self.came and self.went > 1

    @property
    def growth(self) -> float:
        """The share of new load that adds to the cloud. It is 1 until a host's worth has left."""
        return max(1 - self.went / max(self.came, 1e-9), 0.0) if self.went > 1 else 1.0

    def after(self, batch: Batch) -> Turnover:
        keys, free = batch.hosts.keys, batch.problem.free
        if (keys is self.keys or keys == self.keys) and free.shape == self.free.shape:
            before, lasting = self.load, self.lasting
            changed = (free != self.free).any(axis=1).nonzero()[0]
            load = before.copy()
            load[changed] = _load(batch.hosts.capacity[changed], free[changed])
            change = load[changed] - before[changed]
        else:
            load = _load(batch.hosts.capacity, free)
            before, lasting = self._align(keys, load)
            change = load - before
        came = float(np.maximum(change, 0).sum())
        went, clouds = came - float(change.sum()), came / max(float(load.sum()), 1)
        kept = math.exp(-clouds)  # remember about one cloud's worth of VMs
        lasting = np.minimum(lasting, load)
        lasting += (load - lasting) * -math.expm1(-clouds / _LASTING)
        return Turnover(keys, free, load, lasting, kept * self.came + came, kept * self.went + went)

    def _align(self, keys: Sequence[str], load: model.Floats) -> tuple[model.Floats, model.Floats]:
        """Return each host's last and lasting load. A new host's load is taken to be both."""
        row_of = {key: row for row, key in enumerate(self.keys)}
        rows = np.array([row_of.get(key, -1) for key in keys], dtype=np.int64)
        before, lasting = np.append(self.load, 0)[rows], np.append(self.lasting, 0)[rows]
        return np.where(rows < 0, load, before), np.where(rows < 0, load, lasting)


def _load(capacity: model.Ints, free: model.Ints) -> model.Floats:
    return ((capacity - free) / np.maximum(capacity, 1)).max(axis=1)


class Draining:
    """The loss in a cloud with high turnover.

    Room is counted in shares of the running load, by the resource that runs out first. A VM
    strands nothing where it takes only what that count leaves over.
    """

    def __init__(self, batch: Batch, lately: Turnover, average_vm: model.Floats) -> None:
        self._capacity, self._lately, self._average_vm = batch.hosts.capacity.T, lately, average_vm
        self._cost = np.maximum(batch.hosts.relative_cost, 1e-9)
        self._running = np.maximum((self._capacity - batch.problem.free.T).sum(axis=1), 1)
        self._known: dict[bytes, _Terms] = {}

    def __call__(self, trial: Trial) -> model.Floats:
        key = trial.demand.tobytes()
        terms = self._known.get(key) or self._known.setdefault(key, self._terms(trial.demand))
        room = (trial.left[terms.asked] * terms.scale).min(axis=0)
        loss = room[:-1] - room[1:] + terms.in_use[trial.hosts]
        np.putmask(loss[0], trial.is_empty, terms.empty[trial.hosts])
        return loss

    def _terms(self, demand: model.Ints) -> _Terms:
        asked = demand.nonzero()[0] if demand.any() else np.arange(1)
        share = 1 / self._running[asked, None]
        size = max((demand / self._running).tolist()) or 1
        room = (self._capacity[asked] * share).min(axis=0)
        room_per_cost = room / self._cost
        costly = 1 - room_per_cost / (room_per_cost.max() or 1)
        average = max((self._average_vm / self._running)[asked].tolist()) or size
        roomy = _ROOMY * average / np.maximum(room, max(average, 1e-18))
        whole = _FLEETING + _STRANDING + _COSTLY + _ROOMY * min(average / (room.max() or 1), 1)
        in_use = roomy * (1 - self._lately.load) + _FLEETING * (1 - self._lately.lasting)
        in_use = np.minimum((in_use + _COSTLY * costly) / whole, 1 - _STRANDING / whole)
        return _Terms(asked, share[:, None] * (_STRANDING / whole / size), in_use, 1 + costly)


@dataclasses.dataclass(frozen=True, eq=False)
class _Terms:
    """The parts of one flavor's loss that do not depend on what is free."""

    asked: model.Ints  # the resources that count
    scale: model.Floats  # turns their amounts into a loss from stranding
    in_use: model.Floats  # by host
    empty: model.Floats
