"""Hosts that can stand in for each other."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Hosts


class Pools:
    """A pool is the hosts with one zone, one set of traits and one set of resource classes.

    Each keeps its own hosts on, because an idle host is of no use to a boot for another zone.
    """

    def __init__(self, hosts: Hosts) -> None:
        offered = {text: _as_set(text) for text in set(hosts.traits)}
        classes = map(tuple, (hosts.capacity > 0).tolist())
        number: dict[object, int] = {}
        keys = zip(hosts.zones, map(offered.get, hosts.traits), classes)
        self.of_host = np.array([number.setdefault(key, len(number)) for key in keys], np.int64)
        self.hosts = [np.flatnonzero(self.of_host == pool) for pool in range(len(number))]

    def __len__(self) -> int:
        return len(self.hosts)

    def total(self, by_host: model.Ints) -> model.Ints:
        """Add up the rows of each pool's hosts."""
        return model.load(by_host, self.of_host, len(self))


def _as_set(text: str) -> frozenset[str]:
    # A max_unit follows a host's size, which a pool does not fix. A snapshot sees a PCI alias only
    # on hosts in use, which would put them in another pool than equal empty hosts.
    offered = traits.split(traits.without_live_only(traits.without_max_units(text)).casefold())
    return frozenset(trait for trait in offered if not trait.startswith(traits.named("pci", "")))
