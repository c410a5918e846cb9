"""What comes after a server group's wishes and before packing, as tiers of hosts.

From the most to the least telling: free devices stay usable, Nova's other weighers have their way,
and the members of affinity groups keep room to grow.
"""

from __future__ import annotations

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.view import View


def exist(view: View) -> bool:
    """If not, the ranker's order says it all: it spares devices by itself."""
    return view.preference is not None or view.headroom is not None or view.unseen_rivals > 0


def devices(view: View) -> scarce.Devices:
    """Without the mix of flavors, in which workers can differ."""
    return view.hosts.devices(view.hosts.capacity[:0])


def tiers(view: View, free: model.Ints, demand: model.Ints) -> model.Ints:
    keys: list[npt.ArrayLike] = [devices(view).tiers(free, demand)]
    if view.preference is not None:
        keys.append(-view.preference)
    if view.headroom is not None:
        keys.append(((free - view.headroom < demand) & (demand > 0)).any(axis=1))
    return ranks(*keys)


def spare(view: View, demand: model.Ints) -> model.Ints:
    """Return the room that is kept neither for devices nor for affinity groups."""
    free = devices(view).spare(view.hosts.free, demand)
    return free if view.headroom is None else np.clip(view.hosts.free - view.headroom, 0, free)


def ranks(*keys: npt.ArrayLike) -> model.Ints:
    """Number the hosts by their keys, the most telling key first. Equal hosts share a number."""
    order = np.lexsort(np.array(keys[::-1]))
    differs = np.zeros(len(order), dtype=bool)
    for key in map(np.asarray, keys):
        differs[1:] |= key[order[1:]] != key[order[:-1]]
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(differs)
    return numbers
