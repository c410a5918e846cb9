"""Keep room for the large flavors that are still to come.

A *slot* is room for one VM of a flavor. As an airline holds back seats by Littlewood's rule, a
slot is worth the cost of a refusal times the chance that the flavor's slots run out before the
cloud reaches its peak. While slots are plentiful that is nothing. When they are not, a small VM
rather opens a small host than breaks a slot.
"""

from __future__ import annotations

import dataclasses
import statistics

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.prices.mix import Mix
from vbp_scheduler.ranking.trial import Trial
from vbp_scheduler.ranking.turnover import Turnover
from vbp_scheduler.solvers import packing

# All of these but the last two buy fewer refusals with more hosts as they grow.
DEFAULT_PEAK = 0.85  # the load that a growing cloud is expected to reach
_MARGIN = 0.02  # the share of the fleet that is expected to come in any case
_REFUSAL = 3.0  # the cost of a refusal, in hosts
_DRIFT = 0.15  # the relative error of any forecast, since the mix changes
_BURST = 6.0  # VMs of one flavor that tend to come together
_UNSEEN = 0.1  # the largest share of the fleet that is kept empty for a flavor not yet seen
_LEAST_PRICE = 0.003  # cheaper slots count as free, which saves time
_MOST_FLAVORS = 32  # the largest ones have slots; more protect smaller ones too, and take time


@dataclasses.dataclass(frozen=True, eq=False)
class Reserve:
    """False if no flavor's slots are scarce."""

    sizes: model.Ints  # a row per flavor
    prices: model.Floats  # of one slot, in hosts

    def __bool__(self) -> bool:
        return bool(len(self.prices))

    def worth(self, free: model.Ints) -> model.Floats:
        """Price the slots in each space. Resources are the last axis."""
        sizes = self.sizes.reshape(len(self.prices), *[1] * (free.ndim - 1), -1)
        slots = packing.copies_that_fit(free, sizes)  # flavors first: numpy divides that faster
        return (self.prices @ slots.reshape(len(self.prices), -1)).reshape(free.shape[:-1])

    def loss(self, trial: Trial) -> model.Floats:
        worth = self.worth(trial.left.transpose(1, 2, 0))
        return worth[:-1] - worth[1:]


def appraise(mix: Mix, batch: Batch, peak: float | None, lately: Turnover) -> Reserve:
    """``peak`` is the load at which the cloud stops growing, if that is known."""
    capacity, free = batch.hosts.capacity, batch.problem.free
    coming = mix.shares() * _vms_to_come(mix.average_vm, batch, peak or DEFAULT_PEAK, lately.growth)
    volume = (mix.sizes / np.maximum(capacity.sum(axis=0), 1)).max(axis=1)
    largest = np.argsort(-volume, kind="stable")[:_MOST_FLAVORS]
    sizes, coming = mix.sizes[largest], coming[largest]
    slots = packing.copies_that_fit(free, sizes[:, None]).sum(axis=1)
    # Wherever a larger VM goes, it takes the slots that fit inside it.
    needed = coming @ packing.copies_that_fit(sizes[:, None], sizes)
    error = np.sqrt(_DRIFT**2 + _BURST / (needed + 1))
    shortfall = np.log(np.maximum(needed, 1e-9) / np.maximum(slots, 0.5)) / error
    runs_out = np.array([statistics.NormalDist().cdf(each) for each in shortfall])
    prices = _REFUSAL * runs_out * coming / np.maximum(needed, 1e-9) * (slots > 0)
    # With turnover, the mix has seen more, and a host kept empty would add to every peak.
    if not lately.is_high and (last := _last_of_the_largest(capacity, free)) is not None:
        sizes, prices = np.vstack((sizes, last)), np.append(prices, _REFUSAL)
    return Reserve(sizes[prices > _LEAST_PRICE], prices[prices > _LEAST_PRICE])


def _vms_to_come(need: model.Floats, batch: Batch, peak: float, growth: float) -> float:
    """Count the average VMs that take the scarcest ordinary resource to the peak."""
    total, free = batch.hosts.capacity.sum(axis=0), batch.problem.free.sum(axis=0)
    counts = np.isin(batch.hosts.resources, scarce.ORDINARY) & (need > 0)
    counts = counts if counts.any() else need > 0
    room = np.maximum(growth * (free - (1 - peak) * total), _MARGIN * total)
    return float((room[counts] / need[counts]).min())


def _last_of_the_largest(capacity: model.Ints, free: model.Ints) -> model.Ints | None:
    """Return the largest host's size, if few of its kind are still empty and one can be spared."""
    shares = capacity / np.maximum(capacity.sum(axis=0), 1)
    largest = int(shares.sum(axis=1).argmax())
    still_empty = np.count_nonzero((free >= capacity[largest]).all(axis=1))
    is_kept = still_empty == 1 and shares[largest].max() <= _UNSEEN
    return capacity[largest] if is_kept else None
