"""What successive requests reveal about departures, and how to let hosts drain.

No request says how long its VM will live. But when load falls, a host empties only if nothing
lasting was put on it, so two rules apply in a cloud where VMs come and go:

- The hosts that have been in use longest are filled first, and the newest are left to drain.
- A batch that could fill a host is usually a job that ends soon, all at once. It leaves the gaps
  on the oldest hosts to the small requests, whose VMs stay longer.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch

K = dict(agew=0.02, gaps=0.02, big=1.0, guard=0.5, churn=0.3)


@dataclasses.dataclass(frozen=True, eq=False)
class Turnover:
    """The fleet as the last request saw it. Load is the share of a host's fullest resource."""

    keys: Sequence[str] = ()
    load: model.Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    in_use_since: model.Floats = dataclasses.field(default_factory=lambda: np.zeros(0))
    came: float = 0.0  # lately
    went: float = 0.0

    @property
    def is_high(self) -> bool:
        return self.went > K["churn"] * self.came and self.went > 1

    def after(self, batch: Batch) -> Turnover:
        problem = batch.problem
        load = 1 - _free_shares(batch).min(axis=0)
        before, since = self._align(batch.host_keys, load)
        change = load - before
        came, went = float(change[change > 0].sum()), -float(change[change < 0].sum())
        kept = np.exp(-came / max(load.sum(), 1))  # remember about one cloud's worth of VMs
        since = np.where(problem.in_use, np.minimum(since, batch.now), np.inf)
        return Turnover(
            batch.host_keys, load, since, kept * self.came + came, kept * self.went + went
        )

    def surcharge(self, batch: Batch) -> tuple[model.Floats, int]:
        """Return a cost per host for the batch, and how many extra hosts that may make it open."""
        problem = batch.problem
        cost, in_use = np.zeros(problem.host_count), int(problem.in_use.sum())
        if not self.is_high or not in_use:
            return cost, 0
        oldest = np.argsort(self.in_use_since, kind="stable")[:in_use]
        cost[oldest] = K["agew"] * np.arange(in_use) / in_use
        cost[~problem.in_use] = K["agew"]
        spare = int(K["gaps"] * in_use)
        host = batch.capacity[oldest[-1]]
        if (
            not spare
            or problem.vm_count == 1
            or not (problem.demand.sum(axis=0) > K["big"] * host).any()
        ):
            return cost, 0
        gaps = np.maximum(1 - self.load[oldest], 0)
        cost[oldest[np.cumsum(gaps) <= spare]] += K["guard"]
        return cost, spare

    def _align(self, keys: Sequence[str], load: model.Floats) -> tuple[model.Floats, model.Floats]:
        """Return the last load and start of use of each host; a new one shows no change."""
        if keys is self.keys or keys == self.keys:
            return self.load, self.in_use_since
        row_of = {key: row for row, key in enumerate(self.keys)}
        rows = np.array([row_of.get(key, -1) for key in keys], dtype=np.int64)
        before = np.where(rows < 0, load, np.append(self.load, 0)[rows])
        return before, np.append(self.in_use_since, np.inf)[rows]


def _free_shares(batch: Batch) -> model.Floats:
    """Return a row per resource. A resource that a host lacks counts as all free."""
    capacity = np.ascontiguousarray(batch.capacity.T)
    return np.divide(
        batch.problem.free.T, capacity, out=np.ones(capacity.shape), where=capacity > 0
    )
