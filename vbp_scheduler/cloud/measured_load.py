"""What VMs really use of their hosts' CPUs over time.

A host is judged by the sum of its VMs' series. It is *hot* if the 99th percentile of that sum is
over its *limit*: ``max_load`` times its ``physical_cpus``. For example::

    if load := MeasuredLoad.of(inventory):
        load.hot(host_of)  # a flag for each host
        load.host_series(host_of)[host]  # CPUs in use, at load.times_s
"""

from __future__ import annotations

import dataclasses
import functools
import weakref

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud import load_gaps
from vbp_scheduler.cloud.cpu_samples import CpuSamples, Series
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.errors import BadInput

_ROUNDING_ERROR = 2e-7  # of float32: two VMs that use 12.8 CPUs fit under a limit of 25.6
# Planners derive many inventories that differ only in who is where. They share the filled series.
_LAST_FILLED: weakref.WeakKeyDictionary[CpuSamples, tuple[object, object, load_gaps.Filled]]
_LAST_FILLED = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class MeasuredLoad:
    """Get it with ``MeasuredLoad.of``. ``host_of`` has a host or NOWHERE for each VM."""

    times_s: model.Floats  # a single time if there are only ``cpu_used`` figures
    series: Series  # a row for each VM, without gaps. Zeros for a VM with only pinned CPUs
    is_estimated: model.Bools  # VMs with no samples or few, and no ``cpu_used``
    physical_cpus: model.Floats  # nan where unknown: such a host is never hot, and takes no load
    limits: model.Floats  # in CPUs; 0 where unknown
    strict_samples: int = 0  # none of the last so many may be over the limit: see ``Ceilings``

    @classmethod
    def of(cls, inventory: Inventory) -> MeasuredLoad | None:
        """Return the inventory's load, or None if it has no measurements. Calling again is free.

        Samples without any ``physical_cpus`` are an error. ``cpu_used`` alone is then ignored.
        """
        if cls not in inventory.rule_cache:
            inventory.rule_cache[cls] = _measure(inventory) if is_measured(inventory) else None
        return inventory.rule_cache[cls]

    @functools.cached_property
    def samples_above(self) -> int:
        """The number of samples at which a host may be over its limit without being hot."""
        return load_gaps.samples_above(len(self.times_s))

    @functools.cached_property
    def highest(self) -> model.Floats:
        """For each host, the highest sample that counts as within its limit."""
        return self.limits * (1 + _ROUNDING_ERROR) + _ROUNDING_ERROR

    def host_series(self, host_of: model.Ints) -> model.Floats:
        """Return the CPUs in use, with a row for each host and a column for each time."""
        total = np.zeros((len(self.limits), len(self.times_s)))
        for vm, host in enumerate(host_of.tolist()):
            if host != NOWHERE:
                total[host] += self.series[vm]
        return total

    def percentiles(self, host_of: model.Ints) -> model.Floats:
        """Return each host's 99th percentile, as a share of its physical CPUs; nan if unknown."""
        cpus = np.where(self.physical_cpus > 0, self.physical_cpus, np.nan)
        return load_gaps.percentile(self.host_series(host_of)) / cpus

    def hot(self, host_of: model.Ints) -> model.Bools:
        """Flag the hosts whose 99th percentile is over their limit."""
        is_over = self.is_over(self.host_series(host_of), np.arange(len(self.limits)))
        return is_over & ~np.isnan(self.physical_cpus)

    def is_over(self, sums: model.Floats, hosts: npt.ArrayLike) -> model.Bools:
        """Say for each summed series whether it would be over the limit of its host."""
        is_above = sums > self.highest[np.asarray(hosts), None]
        lately = is_above[..., len(self.times_s) - self.strict_samples :].any(axis=-1)
        return lately | (is_above.sum(axis=-1) > self.samples_above)

    def is_within(self, total: model.Floats, host: int) -> bool:
        """Return the opposite of ``is_over`` for one series, three times as fast."""
        is_above = total > self.highest.item(host)
        if np.count_nonzero(is_above) > self.samples_above:
            return False
        return not (self.strict_samples and is_above[-self.strict_samples :].any())

    def relief(self, table: Series, excess: model.Floats, times: model.Ints) -> model.Floats | None:
        """Return the share of a host's excess over its limit that each row of ``table`` makes up.

        Return None if the host is not over. Both arrays have only the columns ``times``, which
        must include all with an excess. Samples above the percentile may stay above the limit, so
        they count only as much as the percentile.
        """
        rank, excess = len(times) - 1 - self.samples_above, np.maximum(excess, 0)
        needed = np.minimum(excess, np.partition(excess, rank)[rank] if rank >= 0 else 0)
        if self.strict_samples:
            needed = np.where(times >= len(self.times_s) - self.strict_samples, excess, needed)
        total = needed.sum()
        return np.minimum(table, needed).sum(axis=1) / total if total else None

    def unserved_share(self, host_of: model.Ints) -> float:
        """Return the demand above the hosts' physical CPUs, as a share of all their demand."""
        is_known = ~np.isnan(self.physical_cpus)
        sums = self.host_series(host_of)[is_known]
        unserved = np.maximum(sums - self.physical_cpus[is_known, None], 0).sum()
        return float(unserved / sums.sum()) if unserved else 0.0


def is_measured(inventory: Inventory) -> bool:
    """Say whether an inventory has a load to go by, without working it out."""
    if inventory.cpu_samples is not None:
        return True
    return _has_cpus(inventory) and not np.isnan(inventory.vms.cpu_used).all()


def _has_cpus(inventory: Inventory) -> bool:
    cpus = inventory.hosts.physical_cpus
    return cpus is not None and not np.isnan(cpus).all()


def _measure(inventory: Inventory) -> MeasuredLoad:
    cpus = inventory.hosts.physical_cpus
    if cpus is None or not _has_cpus(inventory):
        raise BadInput(
            "measured load needs the column physical_cpus in the hosts' table: "
            "the CPU threads that each host's unpinned VMs share"
        )
    limits = np.nan_to_num(cpus) * inventory.ceilings.max_load
    filled = _filled(inventory, float(limits.max()))
    is_strict = filled.times_s > filled.times_s[-1] - inventory.ceilings.strict_time
    return MeasuredLoad(*filled, cpus, limits, int(is_strict.sum()))


def _filled(inventory: Inventory, largest_limit: float) -> load_gaps.Filled:
    samples, vms = inventory.cpu_samples, inventory.vms
    if samples is None:
        return load_gaps.fill(inventory, largest_limit)
    columns = (vms.sample_row, vms.demand, vms.cpu_used, vms.projects)
    key = (largest_limit, *map(id, columns))
    if samples not in _LAST_FILLED or _LAST_FILLED[samples][0] != key:
        # Holding on to the columns keeps their ids from being used again.
        _LAST_FILLED[samples] = key, columns, load_gaps.fill(inventory, largest_limit)
    return _LAST_FILLED[samples][2]
