"""Choose the hosts that a round keeps empty, or empties, for the large VMs that may boot next.

Rearranging puts all VMs on the largest hosts. The hosts that it frees are then too small for a
large flavor, however many they are.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers import packing, rows

# A flavor is large if it is too big for this share of the hosts that suit it.
_TOO_SMALL_SHARE = 0.5
# Room is kept for this many times the largest burst so far, and for a few VMs more.
_BEYOND, _FEW = 1.5, 2


def hosts_to_hold(inventory: Inventory, settings: OptimizeSettings) -> model.Bools:
    """Flag hosts that, once empty, take as many large VMs as may boot before the next round.

    Empty hosts are chosen first, and of those the smallest, which the packing misses least.
    """
    cloud, vms, capacity = Cloud(inventory, Purpose.MIGRATION), inventory.vms, inventory.fill_limits
    (allowed, row_of), held = cloud.allowed, np.zeros(len(capacity), dtype=bool)
    first, kind_of = rows.distinct(np.column_stack((vms.demand, row_of)))
    room = [packing.copies_that_fit(capacity, vms.demand[vm]) * allowed[row_of[vm]] for vm in first]
    counts = np.array([np.count_nonzero(each) for each in room])
    is_large = counts < (1 - _TOO_SMALL_SHARE) * allowed[row_of[first]].sum(axis=1)
    large = np.flatnonzero(is_large[kind_of])
    size = np.log(np.maximum(capacity, 1)).sum(axis=1)
    order = np.lexsort((size, cloud.vm_counts, cloud.count(large)))
    order = order[cloud.count(np.flatnonzero(cloud.must_stay))[order] == 0]
    for kind in np.flatnonzero(is_large)[np.argsort(counts[is_large], kind="stable")].tolist():
        vm = first[kind]
        rivals = large[(vms.demand[large] >= vms.demand[vm]).all(axis=1)]
        rivals = rivals[(allowed & allowed[row_of[vm]]).any(axis=1)[row_of[rivals]]]
        if burst := _largest_burst(vms.created_s[rivals], settings.interval):
            lacking = settings.burst_margin * (_BEYOND * burst + _FEW) - room[kind] @ held
            hosts = order[~held[order] & (room[kind][order] > 0)]
            held[hosts[np.cumsum(room[kind][hosts]) - room[kind][hosts] < lacking]] = True
    return held


def _largest_burst(created_s: model.Floats, seconds: float) -> int:
    """Return the most VMs that were created within a time. Those of unknown age do not count."""
    times = np.sort(created_s[np.isfinite(created_s)])
    return int((np.searchsorted(times, times + seconds) - np.arange(len(times))).max(initial=0))
