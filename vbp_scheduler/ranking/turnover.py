"""What successive requests reveal about departures, and how to let hosts drain.

No request says how long its VM will live. But when load falls, a host empties only if nothing
lasting was put on it, so three rules apply in a cloud where VMs come and go:

- The hosts that have been in use longest are filled first, and the newest are left to drain.
- Opening a host costs the more, the more room stands idle, since the cloud may not grow into it.
- A batch that could fill a host is usually a job that ends soon, all at once. It leaves the gaps
  on the oldest hosts to the small requests, whose VMs stay longer.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch

# Of the hosts in use, the room that may stand idle: a better fit for later VMs, against hosts now.
SPARE_SHARE = 0.02
# Load that went, for each that came. Lower would apply the rules to a cloud that mostly grows.
_HIGH = 0.3
# The three rules' costs, in hosts. Higher ones empty hosts sooner, and fit VMs less well.
_NEWEST_COST = 0.1  # for a VM on the newest host instead of the oldest
_IDLE_COST = 0.5  # for opening a host while the spare share stands idle
_KEPT_GAP_COST = 1.0  # for a large batch on an old host's gap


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
        return self.went > _HIGH * self.came and self.went > 1

    def after(self, batch: Batch) -> Turnover:
        problem = batch.problem
        capacity = batch.hosts.capacity.T
        load = 1 - np.where(capacity > 0, problem.free.T / np.maximum(capacity, 1), 1).min(axis=0)
        before, since = self._align(batch.hosts.keys, load)
        change = load - before
        came, went = float(change[change > 0].sum()), -float(change[change < 0].sum())
        kept = np.exp(-came / max(load.sum(), 1))  # remember about one cloud's worth of VMs
        since = np.where(problem.in_use, np.minimum(since, batch.now), np.inf)
        return Turnover(
            batch.hosts.keys, load, since, kept * self.came + came, kept * self.went + went
        )

    def surcharge(self, batch: Batch) -> model.Floats:
        """Return what a VM of this batch costs on each host, on top of its loss."""
        problem = batch.problem
        in_use = int(problem.in_use.sum())
        if not self.is_high or not in_use:
            return np.zeros(problem.host_count)
        oldest = np.argsort(self.in_use_since, kind="stable")[:in_use]
        cost = np.full(problem.host_count, _NEWEST_COST)
        cost[oldest] *= np.arange(in_use) / in_use
        gaps = np.cumsum(1 - self.load[oldest])
        cost[~problem.in_use] += _IDLE_COST * gaps[-1] / (SPARE_SHARE * in_use)
        fills_a_host = (problem.demand.sum(axis=0) > batch.hosts.capacity[oldest[-1]]).any()
        if problem.vm_count > 1 and fills_a_host:
            cost[oldest[gaps < spare_hosts(problem)]] += _KEPT_GAP_COST
        return cost

    def _align(self, keys: Sequence[str], load: model.Floats) -> tuple[model.Floats, model.Floats]:
        """Return the last load and start of use of each host; a new one shows no change."""
        if keys is self.keys or keys == self.keys:
            return self.load, self.in_use_since
        row_of = {key: row for row, key in enumerate(self.keys)}
        rows = np.array([row_of.get(key, -1) for key in keys], dtype=np.int64)
        before = np.where(rows < 0, load, np.append(self.load, 0)[rows])
        return before, np.append(self.in_use_since, np.inf)[rows]


def spare_hosts(problem: model.Problem) -> int:
    return int(SPARE_SHARE * problem.in_use.sum())
