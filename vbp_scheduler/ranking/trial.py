"""VMs tried on hosts: the question to which prices, the reserve and turnover each give a loss."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model

EVERY_HOST = slice(None)
_LEAST_HOSTS = 500  # with fewer, working a loss out again is as quick as remembering it
_FLAVORS_KEPT = 32  # more save time where flavors are many, and take memory


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """Some copies of one VM, tried on each of some hosts. Hosts are always the last axis.

    Its arrays must not change afterwards.
    """

    hosts: model.Ints | slice  # rows of the host table
    free: model.Ints  # a row per resource
    is_empty: model.Bools
    cost: model.Floats  # of being in use; the average host's is 1
    demand: model.Ints
    copies: int = 1

    @functools.cached_property
    def left(self) -> model.Ints:
        """What is free of each resource with 0, 1, ... ``copies`` VMs on each host."""
        taken = self.demand[:, None] * np.arange(self.copies + 1)
        return np.maximum(self.free[:, None] - taken[:, :, None], 0)


# Gives a row for each copy: what that VM would cost on each host, counted in average hosts.
Loss = Callable[[Trial], model.Floats]


class Remembered:
    """A sum of losses, worked out again only on the hosts that changed since a flavor's last trial.

    Threads share it without a lock: what it remembers never changes, it is only replaced.
    """

    def __init__(self, *terms: Loss) -> None:
        self.terms = terms
        self._last: dict[tuple[int, int, bytes], tuple[Trial, model.Floats]] = {}

    def __call__(self, trial: Trial) -> model.Floats:
        if trial.hosts is not EVERY_HOST or len(trial.is_empty) < _LEAST_HOSTS:
            return self._sum(trial)
        key = len(trial.is_empty), trial.copies, trial.demand.tobytes()
        if (last := self._last.get(key)) is None:
            loss = self._sum(trial)
        else:
            before, loss = last[0], last[1].copy()
            differs = (before.free != trial.free).any(axis=0) | (before.is_empty != trial.is_empty)
            if before.cost is not trial.cost:
                differs |= before.cost != trial.cost
            hosts = differs.nonzero()[0]
            on_hosts = trial.free[:, hosts], trial.is_empty[hosts], trial.cost[hosts]
            loss[:, hosts] = self._sum(Trial(hosts, *on_hosts, trial.demand, trial.copies))
        if len(self._last) >= _FLAVORS_KEPT and last is None:
            self._last = {}
        self._last[key] = dataclasses.replace(trial), loss  # without ``left``, which is large
        return loss

    def _sum(self, trial: Trial) -> model.Floats:
        return functools.reduce(np.add, (term(trial) for term in self.terms))
