"""The policies that look at one VM at a time: Nova's weighers, and best-fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.ranking import best_fit
from vbp_scheduler.simulation.state import CloudState

_WEIGHED_BY_NOVA = ("VCPU", "MEMORY_MB", "DISK_GB")


class NovaWeighers:
    """Nova's CPU, RAM and disk weighers at one multiplier, and its soft group weighers at 1.

    A weigher scores a host by what it has free, as a share of the most that any candidate has.
    With 8 and 2 vCPUs free, and 4 and 16 GB, two hosts weigh 1 + 0.25 and 0.25 + 1.
    """

    def __init__(self, cloud: CloudState, multiplier: float) -> None:
        self._cloud, self._multiplier = cloud, multiplier
        self._columns = [k for k, r in enumerate(cloud.resources) if r.name in _WEIGHED_BY_NOVA]

    def place(self, burst: model.Ints) -> Iterator[int]:
        return map(self._choose, burst.tolist())

    def _choose(self, vm: int) -> int:
        hosts = self._cloud.candidates(vm)
        if not len(hosts):
            return inventory.NOWHERE
        weight = np.zeros(len(hosts))
        for column in self._columns:
            weight += _normalised(np.maximum(self._cloud.free[:, column][hosts], 0))
        weight *= self._multiplier
        if (tiers := self._cloud.soft_tiers(vm, hosts)) is not None:
            weight += _normalised(tiers.max() - tiers)
        return int(hosts[weight.argmax()])


class BestFit:
    """The tightest host in use, else the largest empty one: the plugin's own fallback."""

    def __init__(self, cloud: CloudState) -> None:
        self._cloud = cloud

    def place(self, burst: model.Ints) -> Iterator[int]:
        return map(self._choose, burst.tolist())

    def _choose(self, vm: int) -> int:
        cloud = self._cloud
        hosts = cloud.candidates(vm)
        if not len(hosts):
            return inventory.NOWHERE
        if (tiers := cloud.soft_tiers(vm, hosts)) is not None:
            hosts = hosts[tiers == tiers.min()]
        misfit = best_fit.misfit(cloud.free, cloud.vm_counts > 0, cloud.demand[vm])
        return int(hosts[misfit[hosts].argmin()])


def _normalised(weights: model.Ints) -> model.Floats:
    return weights / max(int(weights.max()), 1)
