"""Cache the values of free room and the prices of slots, so that few requests compute them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.prices import forecast, large_flavors, mix
from vbp_scheduler.ranking.prices.values import SpaceValues
from vbp_scheduler.ranking.turnover import Turnover
from vbp_scheduler.solvers.budget import Budget

# How many times values and slot prices are refreshed while enough VMs arrive to fill the cloud.
# If 6,000 VMs fill it, values are refreshed every 100 VMs and slot prices every 30. Fresher prices
# pack better, and take more of the scheduler's time.
_VALUE_REFRESHES = 60
_SLOT_REFRESHES = 200
_IDLE_SLOT_REFRESHES = 20  # while nothing is scarce and the cloud hardly grows
_MIN_INTERVAL, _MAX_INTERVAL = 32, 1000  # VMs between two refreshes of the prices
# An LP's dual values jump from one solution to the next, so new values are averaged with the older
# ones. A larger share is steadier, and slower to follow a change.
_SHARE_OF_OLDER = 0.5
_MAX_CACHE_KEYS = 8  # a higher limit means fewer refreshes, and takes more memory
# A flavor that is this many times as large as the known ones causes a refresh at once.
_MUCH_LARGER = 1.25

T = TypeVar("T", bound="SpaceValues | large_flavors.SlotPrices")


@dataclasses.dataclass(frozen=True, eq=False)
class CachedPrices(Generic[T]):
    prices: T
    average_vm: model.Floats
    largest: model.Floats  # a flavor that exceeds this in any resource causes a refresh
    due: int  # the next refresh comes when the history has seen this many VMs


class RoomPricing:
    """The flavor history and the prices from it. ``peak`` is the expected peak load, if known."""

    def __init__(self, peak: float | None = None) -> None:
        self.history = mix.FlavorHistory()
        self._peak = peak
        self._values: _PriceCache[SpaceValues] = _PriceCache(self.history)
        self._slots: _PriceCache[large_flavors.SlotPrices] = _PriceCache(self.history)

    def values(self, batch: Batch, budget: Budget) -> CachedPrices[SpaceValues] | None:
        """Return the values of free room, computing them within ``budget`` if they are due.

        The result is None if there is nothing to price, or if the first computation ran out of
        time.
        """

        def compute(recent: mix.Mix, older: SpaceValues | None) -> tuple[SpaceValues | None, float]:
            values = forecast.compute_values(recent, batch, self._peak, budget)
            if values and older:
                values = values.blend(older, len(batch.hosts.resources), _SHARE_OF_OLDER)
            interval = recent.vms_in(batch.hosts.capacity) / _VALUE_REFRESHES
            return values, max(interval, _MIN_INTERVAL)

        return self._values.get(batch, compute)

    def slots(
        self, batch: Batch, turnover: Turnover
    ) -> CachedPrices[large_flavors.SlotPrices] | None:
        """Return the prices of large flavors' slots, or None if no flavor fits on any host."""

        def compute(recent: mix.Mix, _: object) -> tuple[large_flavors.SlotPrices, float]:
            prices = large_flavors.price_slots(recent, batch, self._peak, turnover)
            times = _IDLE_SLOT_REFRESHES if turnover.is_high and not prices else _SLOT_REFRESHES
            return prices, recent.vms_in(batch.hosts.capacity) / times

        return self._slots.get(batch, compute)


class _PriceCache(Generic[T]):
    """Threads share it without a lock, because an entry is replaced and never changed."""

    def __init__(self, history: mix.FlavorHistory) -> None:
        self._history = history
        self._cached: dict[object, CachedPrices[T]] = {}

    def get(
        self, batch: Batch, compute: Callable[[mix.Mix, T | None], tuple[T | None, float]]
    ) -> CachedPrices[T] | None:
        """Return the cached prices for the batch's hosts, after a refresh if one is due.

        ``compute`` takes the recent mix and the last prices. It returns new prices, and the number
        of VMs until the next refresh.
        """
        # Requests may see different hosts and resources, and each such set has its own prices.
        key, seen = batch.hosts.cache_key, self._history.seen
        last, own = self._cached.get(key), batch.problem.demand[batch.own[0]]
        if last:
            if seen < last.due and (own <= last.largest).all():
                return last
            # Postpone the entry, so that other threads use the old prices while this one computes.
            largest, due = np.maximum(last.largest, own), seen + _MIN_INTERVAL
            self._keep(key, dataclasses.replace(last, largest=largest, due=due))
        recent = self._history.mix(batch.hosts, own)
        if recent is None:
            return last
        prices, interval = compute(recent, last.prices if last else None)
        if prices is None:
            return last
        interval = min(interval, _MAX_INTERVAL, max(seen, 4))  # a short history is soon outdated
        largest = np.maximum(recent.sizes.max(axis=0) * _MUCH_LARGER, own)
        fresh = CachedPrices(prices, recent.average_vm, largest, seen + int(interval))
        self._keep(key, fresh)
        return fresh

    def _keep(self, key: object, prices: CachedPrices[T]) -> None:
        kept = [entry for entry in self._cached.copy().items() if entry[0] != key]
        self._cached = dict([*kept[1 - _MAX_CACHE_KEYS :], (key, prices)])
