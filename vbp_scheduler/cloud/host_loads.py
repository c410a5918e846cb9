"""Each host's summed CPU series, kept up to date while VMs change places.

A ``model.Problem`` would need a column for every sample to hold this, so it stands beside it.
"""

from __future__ import annotations

import copy
import functools
import math

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import Series
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.cloud.measured_load import MeasuredLoad

# Hosts are ranked on the maxima of this many periods: half hours for a week. Whether a VM fits is
# always decided on the samples themselves.
_PERIODS = 336
_LEAST_LIMIT = 1e-3


class HostLoads:
    """VMs are those of a problem, and ``host_of`` says where they are counted now.

    :param host_of_all: the host of each of the cloud's VMs, also of those outside the problem.
    :param vms: the cloud's VM for each of the problem's. Default: all.
    :param number_of: for each of the cloud's VMs, the problem's VM that it moves with, or -1.
    """

    def __init__(
        self,
        load: MeasuredLoad,
        host_of_all: model.Ints,
        vms: model.Ints | None = None,
        number_of: model.Ints | None = None,
    ) -> None:
        self.load, self.sums = load, load.host_series(host_of_all)
        self._vms = np.arange(len(host_of_all)) if vms is None else vms
        self._number_of, self._first_hosts = number_of, host_of_all.copy()
        self.host_of = host_of_all[self._vms]
        self._merged: dict[int, model.Floats] = {}
        if number_of is not None:
            for follower in np.setdiff1d(np.flatnonzero(number_of >= 0), self._vms).tolist():
                vm = number_of.item(follower)
                self._merged[vm] = self.series(vm).astype(np.float64) + load.series[follower]
        times = len(load.times_s)
        self._starts = np.arange(0, times, math.ceil(times / _PERIODS))
        self._peaks = np.zeros(len(self.sums))
        self._powers = np.ones((len(self.sums), 3 * len(self._starts) + 1), dtype=np.float32)
        self._changed = set(range(len(self.sums)))

    def copy(self) -> HostLoads:
        twin = copy.copy(self)
        twin.sums, twin.host_of = self.sums.copy(), self.host_of.copy()
        twin._peaks, twin._powers = self._peaks.copy(), self._powers.copy()
        twin._changed = set(self._changed)
        return twin

    @functools.cached_property
    def typical_peak(self) -> float:
        return max(float(self.load.series.max(axis=1).mean()), _LEAST_LIMIT)

    def series(self, vm: int) -> Series | model.Floats:
        return self._merged[vm] if vm in self._merged else self.load.series[self._vms[vm]]

    def table(self, vms: model.Ints) -> Series:
        """Return a row for each VM."""
        table = self.load.series[self._vms[vms]]
        if self._merged:
            for row, vm in enumerate(vms.tolist()):
                table[row] = self._merged.get(vm, table[row])
        return table

    def add_up(self, amounts: model.Floats) -> model.Floats:
        """Turn an amount for each of the cloud's VMs into one for each of the problem's."""
        if self._number_of is None:
            return amounts[self._vms]
        sums = np.bincount(self._number_of + 1, amounts, len(self._vms) + 1)
        return sums[1:].astype(np.float64)

    def held_at_first(self, amounts: model.Floats) -> model.Floats:
        """Add up an amount for each of the cloud's VMs, by the host where it was at first."""
        return np.bincount(self._first_hosts + 1, amounts, len(self.sums) + 1)[1:].astype(
            np.float64
        )

    def move(self, vm: int, host: int) -> None:
        """Count a VM on another host, or NOWHERE."""
        source, series = self.host_of.item(vm), self.series(vm)
        if source != NOWHERE:
            self.sums[source] -= series
            self._changed.add(source)
        if host != NOWHERE:
            self.sums[host] += series
            self._changed.add(host)
        self.host_of[vm] = host

    def at(self, host_of: model.Ints) -> HostLoads:
        """Count every VM where ``host_of`` has it, and return this object."""
        for vm in (host_of != self.host_of).nonzero()[0].tolist():
            self.move(vm, host_of.item(vm))
        return self

    def over(self) -> model.Bools:
        """Flag the hosts that are over their limit."""
        return self.load.is_over(self.sums, np.arange(len(self.sums)))

    def fits(self, vm: int, host: int) -> bool:
        """Say whether a host stays within its limit with one more VM."""
        return self.load.is_within(self.sums[host] + self.series(vm), host)

    def takes(self, vm: int, among: model.Bools) -> model.Bools:
        """As ``fits``, for each of the flagged hosts."""
        self._refresh()
        series, takes = self.series(vm), among.copy()
        unsure = np.flatnonzero(among & (self._peaks + series.max() > self.load.limits))
        takes[unsure] = ~self.load.is_over(self.sums[unsure] + series, unsure)
        return takes

    def accepts(self, vms: model.Ints, host: int) -> model.Bools:
        """Flag the VMs of which any one fits on a host."""
        return ~self.load.is_over(self.table(vms) + self.sums[host], host)

    def excess(self, host: int) -> model.Floats:
        """Return how far a host is over its limit at each time; negative where it is below."""
        return self.sums[host] - self.load.highest[host]

    def relief(self, vms: model.Ints, host: int) -> model.Floats | None:
        """Return the share of a host's excess that each VM makes up, or None if it has none."""
        excess = self.excess(host)
        times = (excess > 0).nonzero()[0]
        return self.load.relief(self.table(vms)[:, times], excess[times], times)

    def strain(self, vm: int, hosts: model.Ints) -> model.Floats:
        """Return how much a VM would raise the mean fourth power of each host's series.

        That is least where the host is quiet when the VM is busy. A host at (2, 0) and a VM at
        (0, 2) give (2**4 + 2**4 - 2**4) / 2 = 8, but a VM at (2, 0) gives (4**4 - 2**4) / 2 = 120.
        The result is divided by the cube of the limit, so that unequal hosts fill evenly.
        """
        self._refresh()
        once = np.maximum.reduceat(self.series(vm), self._starts).astype(np.float32, copy=False)
        twice = once * once
        terms = np.concatenate((4 * once, 6 * twice, 4 * twice * once, [twice @ twice]))
        cubes = np.maximum(self.load.limits[hosts], _LEAST_LIMIT) ** 3
        return self._powers[hosts] @ terms / (cubes * len(once))

    def best(self, vm: int, hosts: model.Ints, is_preferred: model.Bools) -> int:
        """Choose a host: one that keeps its limit, then a preferred one, then the least strain."""
        ranked = hosts[np.argsort(self.strain(vm, hosts), kind="stable")]
        fitting = (
            host
            for some in (ranked[is_preferred[ranked]], ranked[~is_preferred[ranked]])
            for host in some.tolist()
            if self.fits(vm, host)
        )
        return next(fitting, ranked.item(0))

    def _refresh(self) -> None:
        count = len(self._starts)
        while self._changed:
            host = self._changed.pop()
            maxima, powers = np.maximum.reduceat(self.sums[host], self._starts), self._powers[host]
            self._peaks[host], squares = maxima.max(), maxima * maxima
            powers[:count], powers[count : 2 * count] = squares * maxima, squares
            powers[2 * count : -1] = maxima
