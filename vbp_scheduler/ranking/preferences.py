"""Preferences that rank below a server group's policy and above packing, as tiers of hosts.

In order of priority: free devices stay usable, Nova's other weighers are obeyed, and the members of
affinity groups keep room to grow.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model, scarce
from vbp_scheduler.ranking.view import View


class Rule(enum.Enum):
    """What can put one host behind another. The value says so in the log, after the host's name."""

    ROOM = "has no room left, or Nova passed it over"
    HINT = "is ruled out by the different_host hint"
    FAILED_BUILDS = "has more failed builds"
    GROUP = "suits the server group's policy less"
    PENDING = "has the last room for a pending instance"
    LOAD = "is busier, and above max_load"
    DOMAIN = "has more members of the group in its failure domain, or has no domain"
    DEVICES = "needs its room for free devices"
    PROJECT = "has more of the project's servers, and would be above max_project_share"
    FILL = "would be fuller, and above max_fill"
    OPTED_OUT = "has a weight multiplier of 0"
    WEIGHERS = "is weighed lower by the weighers that come before packing"
    HEADROOM = "keeps its room for resizing an affinity group's member"


class Key(NamedTuple):
    """One rule's verdict on each host. Lower is better."""

    rule: Rule
    values: np.ndarray


def exist(view: View) -> bool:
    """Return whether the request has preferences besides devices, which the ranker handles."""
    return view.preference is not None or view.headroom is not None or view.unplaced_to_avoid > 0


def devices(view: View) -> scarce.Devices:
    """Return the scarce devices. The mix of flavors is left out, since workers can differ in it."""
    return view.hosts.devices(view.hosts.capacity[:0])


def tiers(view: View, free: model.Ints, demand: model.Ints) -> model.Ints:
    """Return each host's tier for a VM of this ``demand``, when ``free`` is the hosts' room."""
    return ranks(*(key.values for key in tier_keys(view, free, demand)))


def tier_keys(view: View, free: model.Ints, demand: model.Ints) -> list[Key]:
    """Return the keys of the tiers. The first one decides."""
    keys = [Key(Rule.DEVICES, devices(view).tiers(free, demand))]
    if view.preference is not None:
        keys.append(Key(Rule.WEIGHERS, -view.preference))
    if view.headroom is not None:
        is_short = ((free - view.headroom < demand) & (demand > 0)).any(axis=1)
        keys.append(Key(Rule.HEADROOM, np.asarray(is_short)))
    return keys


def spare(view: View, demand: model.Ints) -> model.Ints:
    """Return each host's free room, less what is kept for devices and for affinity groups."""
    free = devices(view).spare(view.hosts.free, demand)
    return free if view.headroom is None else np.clip(view.hosts.free - view.headroom, 0, free)


def ranks(*keys: npt.ArrayLike) -> model.Ints:
    """Number the hosts by several keys, of which the first decides. Equal hosts share a number.

    Example: the keys [1, 0, 0, 0] and [2, 7, 5, 5] give [2, 1, 0, 0].
    """
    order = np.lexsort(np.array(keys[::-1]))
    differs = np.zeros(len(order), dtype=bool)
    for key in map(np.asarray, keys):
        differs[1:] |= key[order[1:]] != key[order[:-1]]
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(differs)
    return numbers
