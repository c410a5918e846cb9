"""The mix of flavors that were requested recently."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.ranking.view import HostTable

REQUESTS_KEPT = 4000  # a longer history remembers rarer flavors, but also retired ones
_SHORTEST_MEMORY = 100  # in VMs; a shorter memory follows a change sooner, but is noisier
# The weight of the whole history, which keeps a price on flavors not seen lately.
_SHARE_OF_ALL_KEPT = 0.1

_Flavor = frozenset[tuple[str, int]]  # unlike a tuple, a frozenset caches its hash


@dataclasses.dataclass(frozen=True, eq=False)
class Mix:
    """The recent requests, as arrays."""

    sizes: model.Ints  # a row per flavor
    flavor: model.Ints  # of each request, the latest first
    count: model.Ints  # of VMs in each request

    def shares(self, horizon: float = np.inf) -> model.Floats:
        """Return each flavor's expected share of the coming VMs. The shares add up to 1.

        A request's weight fades by 1/e for every ``horizon`` VMs that came after it. A tenth of the
        result comes from the whole history without fading. So a flavor that makes up half of the
        history, and none of the recent requests, gets 0.05.
        """
        age = np.cumsum(self.count) - self.count
        fading = np.exp(-age / max(horizon, _SHORTEST_MEMORY))
        recent, overall = (
            np.bincount(self.flavor, weights / weights.sum(), len(self.sizes))
            for weights in (self.count * fading, self.count)
        )
        return (1 - _SHARE_OF_ALL_KEPT) * recent + _SHARE_OF_ALL_KEPT * overall

    @functools.cached_property
    def average_vm(self) -> model.Floats:
        return self.shares() @ self.sizes

    def vms_in(self, capacity: model.Ints) -> float:
        """Count the VMs that would use up one resource of these hosts."""
        need = self.average_vm
        return float((capacity.sum(axis=0)[need > 0] / need[need > 0]).min())


class FlavorHistory:
    """The latest requests' flavors. ``seen`` counts all VMs that were ever added.

    It needs no lock: a deque appends and copies atomically, and ``seen`` only times the refreshes.
    """

    def __init__(self) -> None:
        self._requests: collections.deque[tuple[_Flavor, int]] = collections.deque(
            maxlen=REQUESTS_KEPT
        )
        self.seen = 0
        # For each class, the most that any flavor took of it for one unit of each other class that
        # always came with it. It is replaced whole.
        self.most_per_unit: Mapping[str, Mapping[str, float]] = {}

    def add(self, flavor: Mapping[str, int], count: int) -> None:
        amounts = _interned(frozenset((name, int(n)) for name, n in flavor.items() if n > 0))
        if count > 0 and amounts and all(n <= model.MAX_AMOUNT for _, n in amounts):
            self._requests.append((amounts, count))
            self.seen += count
            self._note_ratios(dict(amounts))

    def _note_ratios(self, flavor: Mapping[str, int]) -> None:
        most = dict(self.most_per_unit)
        for name, amount in flavor.items():
            known = most[name] if name in most else dict.fromkeys(flavor.keys() - {name}, 0.0)
            most[name] = {
                other: max(ratio, amount / flavor[other])
                for other, ratio in known.items()
                if other in flavor
            }
        self.most_per_unit = most

    def sizes(self, resources: Sequence[str]) -> model.Ints:
        """Return a row for each flavor that has been asked for."""
        flavors = map(dict, {flavor for flavor, _ in self._requests.copy()})
        sizes = [[flavor.get(name, 0) for name in resources] for flavor in flavors]
        return np.array(sizes, dtype=np.int64).reshape(-1, len(resources))

    def mix(self, hosts: HostTable, own: model.Ints) -> Mix | None:
        """Return the mix of the flavors that fit on some host, or None if there are none.

        ``own`` is the demand of the running request, which is added if the history lacks it.
        """
        requests, resources, capacity = list(self._requests.copy()), hosts.resources, hosts.capacity
        if hosts.ample:
            without = {
                flavor: frozenset(item for item in flavor if item[0] not in hosts.ample)
                for flavor in dict(requests)
            }
            requests = [(without[flavor], count) for flavor, count in requests]
        wanted = frozenset((name, n) for name, n in zip(resources, own.tolist()) if n)
        flavors = dict(requests)
        if wanted and wanted not in flavors:
            requests.append((wanted, 1))
            flavors[wanted] = 1
        sizes: list[list[int]] = []
        index: dict[_Flavor, int] = {}
        for flavor in flavors:
            amounts = dict(flavor)
            size = [amounts.pop(name, 0) for name in resources]
            if not amounts and (np.array(size)[:, None] <= capacity.T).all(axis=0).any():
                index[flavor] = len(sizes)
                sizes.append(size)
        rows = np.array([index.get(flavor, -1) for flavor, _ in reversed(requests)])
        counts = np.array([count for _, count in reversed(requests)])
        if not sizes:
            return None
        return Mix(np.array(sizes, dtype=np.int64), rows[rows >= 0], counts[rows >= 0])


@functools.lru_cache(maxsize=REQUESTS_KEPT)
def _interned(flavor: _Flavor) -> _Flavor:
    """Return one object for equal flavors, which are then quick to compare."""
    return flavor
