"""Keep room for the large flavors that are still to come.

A *slot* is room for one VM of a flavor. Its price follows Littlewood's rule from revenue
management: it is the cost of refusing a boot, times the chance that the flavor's slots run out
before the cloud reaches its peak load. While slots are plentiful, the price is about zero. When
they are scarce, a small VM opens a small host rather than break up a slot.
"""

from __future__ import annotations

import dataclasses
import statistics

import numpy as np

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.loss import Trial
from vbp_scheduler.ranking.prices.mix import Mix
from vbp_scheduler.ranking.turnover import Turnover
from vbp_scheduler.solvers import packing

# Raising any of these six leads to fewer refused boots and to more hosts in use.
DEFAULT_PEAK = 0.85  # the load that a growing cloud is expected to reach
_MIN_GROWTH = 0.02  # the share of the cloud's capacity that is always expected to be asked for
_REFUSAL_COST = 3.0  # the cost of refusing a boot, in hosts
_FORECAST_ERROR = 0.15  # the relative error of any forecast, since the mix changes
_BURST_SIZE = 6.0  # how many VMs of one flavor tend to arrive together
_MAX_SHARE_KEPT_EMPTY = 0.1  # of all capacity, for a flavor that has not been seen yet

_MIN_PRICE = 0.003  # cheaper slots count as free, which saves time
_MAX_FLAVORS = 32  # only the largest flavors get prices; a higher limit takes more time


@dataclasses.dataclass(frozen=True, eq=False)
class SlotPrices:
    """The price of a slot for each flavor whose slots are scarce. False if there is none."""

    sizes: model.Ints  # a row per flavor
    prices: model.Floats  # of one slot, in hosts

    def __bool__(self) -> bool:
        return bool(len(self.prices))

    def value(self, free: model.Ints) -> model.Floats:
        """Return the total price of the slots in each free room. Resources are the last axis."""
        sizes = self.sizes.reshape(len(self.prices), *[1] * (free.ndim - 1), -1)
        slots = packing.copies_that_fit(free, sizes)  # flavors first: numpy divides that faster
        return (self.prices @ slots.reshape(len(self.prices), -1)).reshape(free.shape[:-1])

    def loss(self, trial: Trial) -> model.Floats:
        """Return the price of the slots that each VM destroys. This is a ``Loss`` function.

        Example: slots of 32 vCPUs cost 0.5. A VM of 4 vCPUs loses 0.5 on a host with 34 vCPUs free,
        and nothing on one with 40.
        """
        value = self.value(trial.left.transpose(1, 2, 0))
        return value[:-1] - value[1:]


def price_slots(mix: Mix, batch: Batch, peak: float | None, turnover: Turnover) -> SlotPrices:
    """Price the slots of the largest flavors in ``mix``.

    ``peak`` is the load at which the cloud stops growing, or None if that is not known. The demand
    for a flavor's slots is taken to be log-normal around its forecast.

    Example: 20 VMs of the largest flavor are expected, and 30 slots are left. The forecast's error
    is sqrt(0.15^2 + 6 / (20 + 1)) = 0.555, so the slots run out with a chance of Phi(ln(20 / 30) /
    0.555) = 0.23. A slot then costs 3 * 0.23 = 0.7 hosts.
    """
    capacity, free = batch.hosts.capacity, batch.problem.free
    coming = mix.shares() * _vms_to_come(
        mix.average_vm, batch, peak or DEFAULT_PEAK, turnover.growth
    )
    volume = (mix.sizes / np.maximum(capacity.sum(axis=0), 1)).max(axis=1)
    largest = np.argsort(-volume, kind="stable")[:_MAX_FLAVORS]
    sizes, coming = mix.sizes[largest], coming[largest]
    slots = packing.copies_that_fit(free, sizes[:, None]).sum(axis=1)
    # Wherever a larger VM goes, it takes the slots that fit inside it.
    needed = coming @ packing.copies_that_fit(sizes[:, None], sizes)
    error = np.sqrt(_FORECAST_ERROR**2 + _BURST_SIZE / (needed + 1))
    shortfall = np.log(np.maximum(needed, 1e-9) / np.maximum(slots, 0.5)) / error
    runs_out = np.array([statistics.NormalDist().cdf(z_score) for z_score in shortfall])
    prices = _REFUSAL_COST * runs_out * coming / np.maximum(needed, 1e-9) * (slots > 0)
    # Keep the last of the largest hosts for a flavor not seen yet. Under high turnover the mix has
    # probably seen every flavor, and a host kept empty would add to every peak.
    if not turnover.is_high and (last := _last_of_the_largest(capacity, free)) is not None:
        sizes, prices = np.vstack((sizes, last)), np.append(prices, _REFUSAL_COST)
    return SlotPrices(sizes[prices > _MIN_PRICE], prices[prices > _MIN_PRICE])


def _vms_to_come(average_vm: model.Floats, batch: Batch, peak: float, growth: float) -> float:
    """Count the average VMs that take the scarcest of CPU, RAM and disk to the peak load."""
    total, free = batch.hosts.capacity.sum(axis=0), batch.problem.free.sum(axis=0)
    is_counted = np.isin(batch.hosts.resources, scarce.ORDINARY) & (average_vm > 0)
    is_counted = is_counted if is_counted.any() else average_vm > 0
    room = np.maximum(growth * (free - (1 - peak) * total), _MIN_GROWTH * total)
    return float((room[is_counted] / average_vm[is_counted]).min())


def _last_of_the_largest(capacity: model.Ints, free: model.Ints) -> model.Ints | None:
    """Return the largest host's size if just one such host is empty and the cloud can spare it."""
    shares = capacity / np.maximum(capacity.sum(axis=0), 1)
    largest = int(shares.sum(axis=1).argmax())
    still_empty = np.count_nonzero((free >= capacity[largest]).all(axis=1))
    is_kept = still_empty == 1 and shares[largest].max() <= _MAX_SHARE_KEPT_EMPTY
    return capacity[largest] if is_kept else None
