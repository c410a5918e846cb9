"""Keep prices and the reserve fresh, at a small cost per request."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking import reserve
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.prices import forecast, mix
from vbp_scheduler.ranking.prices.values import Values
from vbp_scheduler.ranking.turnover import Turnover
from vbp_scheduler.solvers.budget import Budget

# Fresher prices pack better and cost scheduler time. Each is refreshed this often while VMs come
# that would fill the fleet.
_PRICES_PER_FLEET = 60
_RESERVES_PER_FLEET = 200
_IDLE_RESERVES_PER_FLEET = 20  # while nothing is scarce and the cloud hardly grows
_LEAST_INTERVAL, _MOST_INTERVAL = 32, 1000  # VMs between two refreshes of the prices
# An LP's prices jump from corner to corner. Their average is steadier, and slower to follow.
_SHARE_OF_OLDER = 0.5
_FLEETS_KEPT = 8  # views with prices of their own: fewer refreshes, against memory
# A flavor this much above the known ones is priced at once: a better first host, against time.
_MUCH_LARGER = 1.25

T = TypeVar("T", bound="Values | reserve.Reserve")


@dataclasses.dataclass(frozen=True, eq=False)
class Appraisal(Generic[T]):
    prices: T
    average_vm: model.Floats
    largest: model.Floats  # a flavor beyond this in some resource is news
    due: int  # at this count of VMs seen


class Pricing:
    """``peak`` is the load that the operator expects the cloud to reach, if any."""

    def __init__(self, peak: float | None = None) -> None:
        self.history = mix.History()
        self._peak = peak
        self._values: _Latest[Values] = _Latest(self.history)
        self._reserves: _Latest[reserve.Reserve] = _Latest(self.history)

    def values(self, batch: Batch, budget: Budget) -> Appraisal[Values] | None:
        """Return None if there is nothing to price, or no time for the first appraisal."""

        def appraise(recent: mix.Mix, older: Values | None) -> tuple[Values | None, float]:
            values = forecast.appraise(recent, batch, self._peak, budget)
            if values and older:
                values = values.blend(older, len(batch.hosts.resources), _SHARE_OF_OLDER)
            interval = recent.vms_in(batch.hosts.capacity) / _PRICES_PER_FLEET
            return values, max(interval, _LEAST_INTERVAL)

        return self._values.get(batch, appraise)

    def reserve(self, batch: Batch, lately: Turnover) -> Appraisal[reserve.Reserve] | None:
        """Return None if no flavor fits any host."""

        def appraise(recent: mix.Mix, _: object) -> tuple[reserve.Reserve, float]:
            kept = reserve.appraise(recent, batch, self._peak, lately)
            times = _IDLE_RESERVES_PER_FLEET if lately.is_high and not kept else _RESERVES_PER_FLEET
            return kept, recent.vms_in(batch.hosts.capacity) / times

        return self._reserves.get(batch, appraise)


class _Latest(Generic[T]):
    """Threads share it without a lock: an appraisal never changes, it is only replaced."""

    def __init__(self, history: mix.History) -> None:
        self._history = history
        self._appraisals: dict[object, Appraisal[T]] = {}

    def get(
        self, batch: Batch, appraise: Callable[[mix.Mix, T | None], tuple[T | None, float]]
    ) -> Appraisal[T] | None:
        """``appraise`` is given the last prices, and returns new ones and the VMs they last for."""
        # Requests may see different hosts and resources, and each such view has its own prices.
        fleet, seen = batch.hosts.likeness, self._history.seen
        last, own = self._appraisals.get(fleet), batch.problem.demand[batch.own[0]]
        if last:
            if seen < last.due and (own <= last.largest).all():
                return last
            # Meanwhile, other threads go on with the old prices.
            largest, due = np.maximum(last.largest, own), seen + _LEAST_INTERVAL
            self._keep(fleet, dataclasses.replace(last, largest=largest, due=due))
        recent = self._history.mix(batch.hosts.resources, batch.hosts.capacity, own)
        if recent is None:
            return last
        prices, interval = appraise(recent, last.prices if last else None)
        if prices is None:
            return last
        interval = min(interval, _MOST_INTERVAL, max(seen, 4))  # a short history is soon outdated
        largest = np.maximum(recent.sizes.max(axis=0) * _MUCH_LARGER, own)
        fresh = Appraisal(prices, recent.average_vm, largest, seen + int(interval))
        self._keep(fleet, fresh)
        return fresh

    def _keep(self, fleet: object, appraisal: Appraisal[T]) -> None:
        kept = [each for each in self._appraisals.copy().items() if each[0] != fleet]
        self._appraisals = dict([*kept[1 - _FLEETS_KEPT :], (fleet, appraisal)])
