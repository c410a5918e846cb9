"""Work a loss out once for each kind of host. A large fleet has few, and most of them recur."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.trial import EVERY_HOST, Loss, Trial
from vbp_scheduler.solvers import rows

_LEAST_HOSTS = 500  # with fewer, working a loss out again is as quick as remembering it
_FLAVORS_KEPT = 32  # more save time where flavors are many, and take memory
_MOST_CHANGES = 32  # with more changed hosts, sorting all anew is quicker than looking each up


class Remembered:
    """A sum of losses that depend only on a host's free space, emptiness and cost.

    Threads share it without a lock: what it remembers never changes, it is only replaced.
    """

    def __init__(self, *terms: Loss) -> None:
        self.terms = terms
        self._last: tuple[_Kinds | None, dict[tuple[int, bytes], model.Floats]] = None, {}

    def __call__(self, trial: Trial) -> model.Floats:
        if trial.hosts is not EVERY_HOST or len(trial.is_empty) < _LEAST_HOSTS:
            return self._sum(trial)
        kinds, losses = self._last
        if kinds is None or (kinds := kinds.after(trial)) is None:
            kinds, losses = _Kinds.of(trial), {}
        flavor = trial.copies, trial.demand.tobytes()
        loss = losses.get(flavor, np.zeros((trial.copies, 0)))
        if (known := loss.shape[1]) < len(kinds):
            loss = np.hstack((loss, self._sum(kinds.tried(trial, first=known))))
            losses = {**(losses if known or len(losses) < _FLAVORS_KEPT else {}), flavor: loss}
        self._last = kinds, losses
        return loss.take(kinds.of_host, axis=1)

    def _sum(self, trial: Trial) -> model.Floats:
        return functools.reduce(np.add, (term(trial) for term in self.terms))


@dataclasses.dataclass(frozen=True, eq=False)
class _Kinds:
    seen: Trial  # the hosts, as they last were
    of_host: model.Ints
    states: model.Floats  # a column per kind

    def __len__(self) -> int:
        return self.states.shape[1]

    @classmethod
    def of(cls, trial: Trial) -> _Kinds:
        states = _states(trial, EVERY_HOST)
        first, of_host = rows.distinct(states.T)
        return cls(trial, of_host, states.take(first, axis=1))

    def after(self, trial: Trial) -> _Kinds | None:
        """Follow the hosts that changed: kinds keep their numbers. None if it is not worth it."""
        seen = self.seen
        if seen.free.shape != trial.free.shape or len(self) > 2 * len(self.of_host):
            return None
        differs = (seen.free != trial.free).any(axis=0) | (seen.is_empty != trial.is_empty)
        if seen.cost is not trial.cost:
            differs |= seen.cost != trial.cost
        if len(changed := differs.nonzero()[0]) > _MOST_CHANGES:
            return None
        of_host, states = self.of_host.copy(), self.states
        for host, state in zip(changed.tolist(), _states(trial, changed).T[:, :, None]):
            same = (states == state).all(axis=0).nonzero()[0]
            of_host[host] = same[0] if len(same) else states.shape[1]
            states = states if len(same) else np.hstack((states, state))
        return _Kinds(trial, of_host, states)

    def tried(self, like: Trial, first: int) -> Trial:
        """Try a trial's VMs on the kinds from ``first`` on. They are no rows of the host table."""
        states = self.states[:, first:]
        free, is_empty, cost = states[:-2].astype(np.int64), states[-2] > 0, states[-1]
        return Trial(self.of_host[:0], free, is_empty, cost, like.demand, like.copies)


def _states(trial: Trial, hosts: model.Ints | slice) -> model.Floats:
    """Floats hold every amount exactly: none is above ``model.MAX_AMOUNT``."""
    return np.concatenate((trial.free[:, hosts], [trial.is_empty[hosts], trial.cost[hosts]]))
