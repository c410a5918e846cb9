"""Keep prices fresh, at a small cost per request."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.batch import Batch
from vbp_scheduler.ranking.prices import forecast, mix
from vbp_scheduler.ranking.prices.values import Values
from vbp_scheduler.solvers.budget import Budget

# Fresher prices pack better and cost scheduler time. They are refreshed this often while VMs come
# that would fill the fleet, within these limits on the VMs between two refreshes.
_REFRESHES_PER_FLEET = 60
_LEAST_INTERVAL, _MOST_INTERVAL = 32, 1000
# An LP's prices jump from corner to corner. Their average is steadier, and slower to follow.
_SHARE_OF_OLDER = 0.5
_FLEETS_KEPT = 8  # views with prices of their own: fewer refreshes, against memory
# A flavor this much above the known ones is priced at once: a better first host, against time.
_MUCH_LARGER = 1.25


@dataclasses.dataclass(frozen=True, eq=False)
class _Appraisal:
    values: Values
    largest: model.Floats  # a flavor beyond this in some resource is news
    due: int  # at this count of VMs seen


class Pricing:
    """Threads share it without a lock: an appraisal never changes, it is only replaced."""

    def __init__(self) -> None:
        self.history = mix.History()
        self._appraisals: dict[object, _Appraisal] = {}

    def values(self, batch: Batch, budget: Budget) -> Values | None:
        """Return None if there is nothing to price, or no time for the first appraisal."""
        # Requests may see different hosts and resources, and each such view has its own prices.
        tops = tuple(int(column.max(initial=0)).bit_length() for column in batch.hosts.capacity.T)
        fleet = (batch.hosts.resources, len(batch.hosts.capacity).bit_length(), tops)
        last, seen = self._appraisals.get(fleet), self.history.seen
        own = batch.problem.demand[batch.own[0]]
        if last is None:
            return self._appraise(fleet, batch, None, budget)
        is_news = (own > last.largest).any()
        if seen < last.due and not is_news:
            return last.values
        # Meanwhile, other threads go on with the old prices.
        postponed = dataclasses.replace(
            last, largest=np.maximum(last.largest, own), due=seen + _LEAST_INTERVAL
        )
        self._keep(fleet, postponed)
        return self._appraise(fleet, batch, postponed, budget) or last.values

    def _appraise(
        self, fleet: object, batch: Batch, last: _Appraisal | None, budget: Budget
    ) -> Values | None:
        own, seen = batch.problem.demand[batch.own[0]], self.history.seen
        recent = self.history.mix(batch.hosts.resources, batch.hosts.capacity, own)
        if recent is None:
            return None
        values = forecast.appraise(recent, batch.problem, batch.hosts.capacity, budget)
        if values is None:
            return None
        if last:
            values = values.blend(last.values, len(batch.hosts.resources), _SHARE_OF_OLDER)
        need = recent.shares() @ recent.sizes
        holds = (batch.hosts.capacity.sum(axis=0)[need > 0] / need[need > 0]).min()
        interval = np.clip(holds / _REFRESHES_PER_FLEET, _LEAST_INTERVAL, _MOST_INTERVAL)
        interval = min(interval, max(seen, 4))  # a short history is soon outdated
        largest = np.maximum(recent.sizes.max(axis=0) * _MUCH_LARGER, own)
        self._keep(fleet, _Appraisal(values, largest, seen + int(interval)))
        return values

    def _keep(self, fleet: object, appraisal: _Appraisal) -> None:
        others = [each for each in self._appraisals.copy().items() if each[0] != fleet]
        self._appraisals = dict([*others[1 - _FLEETS_KEPT :], (fleet, appraisal)])
