"""A VM's loss on a host: what placing it there costs, counted in average hosts.

A loss of 1 is as bad as keeping one more average host in use. A loss function takes a ``Trial``.
``LossCache`` saves computing the same loss for many equal hosts.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import rows

EVERY_HOST = slice(None)

_MIN_HOSTS_TO_CACHE = 500  # with fewer, computing a loss is as quick as looking it up
_MAX_FLAVORS = 32  # a higher limit saves time in clouds with many flavors, and takes memory
_MAX_CHANGED_HOSTS = 32  # beyond this, grouping all hosts again is quicker


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """Up to ``copies`` equal VMs, tentatively placed on each of some hosts.

    Hosts are the last axis of every array. The arrays must not be changed afterwards, because
    ``LossCache`` keeps them.
    """

    hosts: model.Ints | slice  # rows of the host table
    free: model.Ints  # a row per resource
    is_empty: model.Bools
    cost: model.Floats  # of keeping each host in use; the average host costs 1
    demand: model.Ints
    copies: int = 1

    @functools.cached_property
    def left(self) -> model.Ints:
        """The room left with 0, 1, ... ``copies`` VMs, indexed by resource, VM count and host."""
        taken = self.demand[:, None] * np.arange(self.copies + 1)
        return np.maximum(self.free[:, None] - taken[:, :, None], 0)


# A loss function returns a row for each copy and a column for each host. Row 0 is the loss from the
# first VM, row 1 the further loss from the second, and so on.
Loss = Callable[[Trial], model.Floats]


class LossCache:
    """A sum of loss functions, computed once for each kind of host.

    Hosts are of one kind if they have the same free room, emptiness and cost, and the functions
    must depend on nothing else. A large cloud has few kinds, and most recur from one request to the
    next. Threads share the cache without a lock, because its content is replaced and never changed.
    """

    def __init__(self, *terms: Loss) -> None:
        self.terms = terms
        self._last: tuple[_HostKinds | None, dict[tuple[int, bytes], model.Floats]] = None, {}

    def __call__(self, trial: Trial) -> model.Floats:
        if trial.hosts is not EVERY_HOST or len(trial.is_empty) < _MIN_HOSTS_TO_CACHE:
            return self._sum(trial)
        kinds, losses = self._last
        if kinds is None or (kinds := kinds.updated(trial)) is None:
            kinds, losses = _HostKinds.of(trial), {}
        flavor = trial.copies, trial.demand.tobytes()
        loss = losses.get(flavor, np.zeros((trial.copies, 0)))
        if (cached := loss.shape[1]) < len(kinds):
            loss = np.hstack((loss, self._sum(kinds.trial_on_kinds(trial, first=cached))))
            losses = {**(losses if cached or len(losses) < _MAX_FLAVORS else {}), flavor: loss}
        self._last = kinds, losses
        return loss.take(kinds.kind_of_host, axis=1)

    def _sum(self, trial: Trial) -> model.Floats:
        return functools.reduce(np.add, (term(trial) for term in self.terms))


@dataclasses.dataclass(frozen=True, eq=False)
class _HostKinds:
    """The hosts of a trial, grouped into kinds."""

    last_trial: Trial
    kind_of_host: model.Ints
    states: model.Floats  # a column for each kind: its free room, emptiness and cost

    def __len__(self) -> int:
        return self.states.shape[1]

    @classmethod
    def of(cls, trial: Trial) -> _HostKinds:
        states = _states(trial, EVERY_HOST)
        first, kind_of_host = rows.distinct(states.T)
        return cls(trial, kind_of_host, states.take(first, axis=1))

    def updated(self, trial: Trial) -> _HostKinds | None:
        """Regroup the hosts that changed, or return None if starting over is quicker.

        Existing kinds keep their numbers, so their cached losses stay valid.
        """
        last_trial = self.last_trial
        if last_trial.free.shape != trial.free.shape or len(self) > 2 * len(self.kind_of_host):
            return None
        differs = (last_trial.free != trial.free).any(axis=0) | (
            last_trial.is_empty != trial.is_empty
        )
        if last_trial.cost is not trial.cost:
            differs |= last_trial.cost != trial.cost
        if len(changed := differs.nonzero()[0]) > _MAX_CHANGED_HOSTS:
            return None
        kind_of_host, states = self.kind_of_host.copy(), self.states
        for host, state in zip(changed.tolist(), _states(trial, changed).T[:, :, None]):
            same = (states == state).all(axis=0).nonzero()[0]
            kind_of_host[host] = same[0] if len(same) else states.shape[1]
            states = states if len(same) else np.hstack((states, state))
        return _HostKinds(trial, kind_of_host, states)

    def trial_on_kinds(self, like: Trial, first: int) -> Trial:
        """Return a trial of the VMs of ``like`` on one host of each kind from ``first`` on.

        Its ``hosts`` is empty, because kinds are not rows of the host table.
        """
        states = self.states[:, first:]
        free, is_empty, cost = states[:-2].astype(np.int64), states[-2] > 0, states[-1]
        return Trial(self.kind_of_host[:0], free, is_empty, cost, like.demand, like.copies)


def _states(trial: Trial, hosts: model.Ints | slice) -> model.Floats:
    """Return a column for each host. Floats are exact for amounts up to ``model.MAX_AMOUNT``."""
    return np.concatenate((trial.free[:, hosts], [trial.is_empty[hosts], trial.cost[hosts]]))
