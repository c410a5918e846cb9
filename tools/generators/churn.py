"""Clouds in which VMs come and go, for the benchmark and the tests of ``vbp optimize``."""

from __future__ import annotations

import dataclasses

import numpy as np

from tools.generators.workloads import workload
from vbp_scheduler.cloud.inventory import Inventory

HOUR_S = 3600
_GB = 1024
_FLAVORS = np.array([(1, 2), (2, 4), (2, 8), (4, 8), (4, 16), (8, 16), (8, 32), (16, 64)])
_ODDS = np.array([20, 25, 12, 15, 12, 7, 6, 3]) / 100


@dataclasses.dataclass(frozen=True)
class Churn:
    """Requests arrive at random, at a rate that follows a wave. Lifetimes are log-normal."""

    vms_per_hour: float
    median_life_s: float
    life_spread: float  # the deviation of a lifetime's logarithm
    swing: float  # of the rate, as a share of its mean
    period_s: float = 24 * HOUR_S
    mean_request: float = 3  # VMs
    hosts: tuple[tuple[int, int, int], ...] = ((200, 64, 256),)  # count, vCPUs, GB of RAM

    def make(self, hours: float, seed: int) -> Inventory:
        rng = np.random.default_rng(seed)
        most = int(self.vms_per_hour * hours * (1 + self.swing) / self.mean_request)
        times = np.sort(rng.uniform(0, hours * HOUR_S, most)).round()
        rate = 1 - self.swing * np.cos(2 * np.pi * times / self.period_s)
        times = times[rng.uniform(0, 1 + self.swing, most) < rate]
        request = np.repeat(np.arange(len(times)), rng.geometric(1 / self.mean_request, len(times)))
        flavors = _FLAVORS[rng.choice(len(_FLAVORS), len(times), p=_ODDS)] * [1, _GB]
        # The VMs of one request share half of what decides their lifetimes.
        luck = (rng.normal(size=len(times))[request] + rng.normal(size=len(request))) / np.sqrt(2)
        return workload(
            [(vcpus, gb * _GB) for count, vcpus, gb in self.hosts for _ in range(count)],
            flavors[request],
            start_s=times[request],
            lifetime_s=np.ceil(self.median_life_s * np.exp(self.life_spread * luck)),
            burst=request,
        )


GENERATED = {
    "steady": Churn(100, 8 * HOUR_S, 1.5, swing=0.2),
    "swinging": Churn(600, 900, 1.3, swing=0.9, period_s=8 * HOUR_S),
    "mixed": Churn(
        200, HOUR_S, 2.0, swing=0.6, hosts=((60, 32, 128), (40, 64, 256), (20, 128, 512))
    ),
}

_THREE_SIZES = ((4, 64, 256), (6, 48, 128), (6, 32, 128))
SMALL = {
    "small requests": Churn(6, 8 * HOUR_S, 1.0, swing=0.5, hosts=_THREE_SIZES),
    "large requests": Churn(5, 8 * HOUR_S, 1.0, swing=0.5, mean_request=8, hosts=_THREE_SIZES),
    "short lives": Churn(12, HOUR_S, 1.5, swing=0.7, mean_request=4, hosts=((16, 48, 160),)),
}
