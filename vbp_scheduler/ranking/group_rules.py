"""Server groups as rules for a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import model


def rule(
    policy: model.Policy,
    max_per_host: int,
    members: Sequence[int],
    residents: model.Ints,
    has_room: model.Bools,
) -> model.Group:
    """State a group for the solver. A soft policy becomes the strictest rule that can hold.

    ``residents`` and ``has_room`` have an entry for each host.
    """
    if policy is model.Policy.SOFT_ANTI_AFFINITY:
        total = len(members) + residents[has_room].sum()
        policy, max_per_host = model.Policy.ANTI_AFFINITY, math.ceil(total / max(has_room.sum(), 1))
    elif policy is model.Policy.SOFT_AFFINITY:
        policy, residents = model.Policy.AFFINITY, residents * has_room
        residents = residents * (residents == residents.max())
    on_host = {int(host): int(residents[host]) for host in np.flatnonzero(residents)}
    return model.Group(policy, members, max_per_host, on_host)
