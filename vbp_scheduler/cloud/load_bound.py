"""Lower bounds on the hosts that measured load needs, as prices and values: see ``solvers.bounds``.

Take the m busiest times. A host may be over its limit at k of them, so at the other m - k its VMs
add up to at most m - k times the limit. Whichever those times are, a VM uses at least its own m - k
smallest samples. Their mean is therefore a valid price, and the limit a valid value.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.solvers.bounds import Bound

_MULTIPLES_OF_K = (3, 10)  # the values of m that are tried


def proofs(inventory: Inventory, vms: model.Ints) -> Iterator[Bound]:
    """Yield bounds for placing ``vms`` anew while the other VMs stay. There are none without load.

    A host that is over its limit now may keep what it has.
    """
    if not (load := MeasuredLoad.of(inventory)):
        return
    before, allowed = inventory.vms.host, load.samples_above
    staying = inventory.assignment(vms, NOWHERE, before)
    busiest = np.argsort(-load.series.sum(axis=0), kind="stable")
    for count in {multiple * allowed + 1 for multiple in _MULTIPLES_OF_K}:
        smallest = np.sort(load.series[:, busiest[:count]], axis=1)[:, : count - allowed]
        prices = smallest.mean(axis=1, dtype=np.float64)
        held, fixed = (
            np.bincount(host_of + 1, prices, len(load.limits) + 1)[1:]
            for host_of in (before, staying)
        )
        values = np.maximum(np.maximum(load.highest, held) - fixed, 0) + 1e-9
        yield Bound(prices[vms], values, inventory.vm_counts(staying) > 0)
