"""Hosts that can stand in for each other."""

from __future__ import annotations

import collections
from collections.abc import Set

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Hosts, Inventory


class Pools:
    """A pool is the hosts with one zone, one set of traits and one set of resource classes.

    Each keeps its own hosts on, because an idle host is of no use to a boot for another zone.
    The ``ignored`` traits set no host apart.
    """

    def __init__(self, hosts: Hosts, ignored: Set[str] = frozenset()) -> None:
        offered = {text: _as_set(text) - ignored for text in set(hosts.traits)}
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


def domain_aggregates(inventory: Inventory) -> set[str]:
    """Return the traits of the aggregates that only name the failure domains.

    Every rack has one, and as a pool of its own it would keep its own spare hosts and burst room.
    One that a VM asks for does more than name its rack.
    """
    hosts = inventory.hosts
    members, domains = collections.defaultdict(set), collections.defaultdict(set)
    for host, (text, domain) in enumerate(zip(hosts.traits, hosts.failure_domains)):
        domains[domain].add(host)
        for trait in _as_set(text):
            if trait.startswith(traits.named("aggregate", "")):
                members[trait].add(host)
    trait_of = {frozenset(members[trait]): trait for trait in sorted(members)}
    naming = [trait_of.get(frozenset(domains[name]), "") for name in domains if name]
    asked = {
        option.removeprefix("!")
        for text in set(inventory.vms.required_traits)
        for term in traits.split(text.casefold())
        for option in term.split("|")
    }
    return set(naming) - asked if all(naming) else set()


def _as_set(text: str) -> frozenset[str]:
    # A max_unit follows a host's size, which a pool does not fix. A snapshot sees a PCI alias only
    # on hosts in use, which would put them in another pool than equal empty hosts.
    offered = traits.split(traits.without_live_only(traits.without_max_units(text)).casefold())
    return frozenset(trait for trait in offered if not trait.startswith(traits.named("pci", "")))
