"""What each host costs while it is in use, from the metadata of its aggregates."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from oslo_log import log as logging

from vbp_scheduler import model
from vbp_scheduler.plugin.sources import provider_cache

LOG = logging.getLogger(__name__)

KEY = "vbp_host_cost"
# A host without a stated cost costs 1. But if all stated costs are above this limit, they must be
# in watts or money. A cost of 1 would be almost free beside them, and such hosts would no longer be
# packed. They then cost half of the cheapest stated cost.
_MAX_RELATIVE_COST = 10


def of_hosts(infos: Sequence[provider_cache.HostInfo | None]) -> model.Floats | None:
    """Return each host's cost, or None if all cost the same.

    A host in several aggregates takes the smallest of their costs.
    """
    by_aggregate: dict[int, float] = {}
    costs = np.full(len(infos), np.inf)
    for row, info in enumerate(infos):
        for aggregate in info.aggregates if info else ():
            if id(aggregate) not in by_aggregate:
                text = aggregate.metadata.get(KEY)
                by_aggregate[id(aggregate)] = math.inf if text is None else _number(text)
            if by_aggregate[id(aggregate)] != math.inf:
                costs[row] = min(costs[row], by_aggregate[id(aggregate)])
    cheapest = costs.min(initial=np.inf)
    if cheapest == np.inf:
        return None
    costs[costs == np.inf] = 1 if cheapest <= _MAX_RELATIVE_COST else cheapest / 2
    return costs if costs.min() < costs.max() else None


@functools.lru_cache(maxsize=1024)  # the cache also makes it warn only once
def _number(text: str) -> float:
    try:
        if 0 <= float(text) <= model.MAX_AMOUNT:
            return float(text)
    except ValueError:
        pass
    LOG.warning("vbp: an aggregate's %s is %r. It must be a number from 0 up: ignored.", KEY, text)
    return math.inf
