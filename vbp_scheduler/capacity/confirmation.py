"""Check a count with the failover proof, and lower it until the proof holds.

The filling holds room for its own restart plans, but a later ``vbp consolidate`` knows nothing of
those. So the proof is run on the filled cloud, and new VMs are taken off until it finds plans
itself. That is rarely needed, and rarely takes more than a few.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.capacity.filling import NewFlavor
from vbp_scheduler.failover import table
from vbp_scheduler.failover.evacuation import Evacuation

# The proof lists the VMs of a failed domain one by one. No real host has nearly so many, and
# beyond this a count rests on the filling's own plans.
_MOST_VMS_ON_A_HOST = 10_000


def best_confirmed(
    evacuation: Evacuation,
    before: failover.Failover,
    flavor: NewFlavor,
    proposals: Sequence[model.Ints],
    most_sets: int,
) -> model.Ints:
    """Return the most new VMs for each host that put no host at risk that was not ``before``.

    The largest of ``proposals`` is judged. One that fails loses some VMs, twice as many each time,
    and competes again.
    """
    waiting = [(proposal, 1) for proposal in (0 * flavor.room, *proposals)]
    while True:
        waiting.sort(key=lambda entry: entry[0].sum())
        placed, step = waiting.pop()
        if not 0 < placed.max(initial=0) <= _MOST_VMS_ON_A_HOST:
            return placed
        filled = evacuation.with_copies(flavor.vm, placed)
        after = failover.judge(filled, before.failures, most_sets)
        if not len(endangered := np.setdiff1d(after.at_risk, before.at_risk)):
            return placed
        lost = after.lost[np.isin(filled.host_of[after.lost], endangered)]
        if not evacuation.domains.are_hosts:  # a rack loses many VMs at once
            step = max(step, len(lost))
        waiting.append((_with_more_room(filled, lost, placed, step), 2 * step))


def _with_more_room(
    filled: Evacuation, lost: model.Ints, placed: model.Ints, count: int
) -> model.Ints:
    """Take ``count`` new VMs off the roomiest hosts, first off those that suit a lost VM."""
    suits = filled.allowed[np.unique(filled.allowed_row[lost])].any(axis=0) & filled.takes_vms
    hosts = filled.roomiest_first[np.argsort(~suits[filled.roomiest_first], kind="stable")]
    fewer = placed.copy()
    fewer[hosts] -= table.fill_in_order(placed[hosts], count)
    return fewer
