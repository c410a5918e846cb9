"""What may fail together, and the scenarios that follow from that."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Hosts

ALL_HOSTS = -1
# Up to this many sets of failed domains are tried one by one: all pairs of 154 domains, or all
# triples of 41. Beyond that, ``partitions`` gives a proof that is quicker but needs more room.
MOST_SETS = 12_000


class Domains:
    """Failure domains: lists of hosts that fail together. Each host is in exactly one.

    ``labels`` has a value for each host, such as its rack. ``Domains(["a", "a", "b"])`` has the
    domains 0 and 1, with the hosts [0, 1] and [2].
    """

    def __init__(self, labels: npt.ArrayLike) -> None:
        names, self.of_host = np.unique(labels, return_inverse=True)
        self._count = len(names)

    @classmethod
    def of(cls, hosts: Hosts) -> Domains:
        """Return the domains that the hosts name. A host that names none fails by itself."""
        return cls(hosts.domain_numbers)

    def __len__(self) -> int:
        return self._count

    @property
    def are_hosts(self) -> bool:
        """Whether each host fails by itself."""
        return len(self) == len(self.of_host)

    def most_sets(self, of_hosts: int) -> int:
        """Turn a limit on sets of failed hosts into one on sets of these, which have more VMs."""
        return min(of_hosts, 2 * of_hosts * len(self) // max(len(self.of_host), 1))

    def hosts_in(self, domains: Sequence[int]) -> model.Bools:
        """Flag the hosts of some domains."""
        is_chosen = np.zeros(len(self), dtype=bool)
        is_chosen[list(domains)] = True
        return is_chosen[self.of_host]

    def with_any(self, hosts: model.Bools) -> model.Bools:
        """Flag the domains that have one or more of the flagged hosts."""
        return np.bincount(self.of_host[hosts], minlength=len(self)) > 0

    def total(self, by_host: model.Ints) -> model.Ints:
        """Add up the rows of each domain's hosts."""
        return model.load(by_host, self.of_host, len(self))

    @functools.cached_property
    def first_host(self) -> model.Ints:
        return np.unique(self.of_host, return_index=True)[1]


class Scenario(NamedTuple):
    """Some domains have failed, and their VMs must restart on the other hosts."""

    failed: tuple[int, ...]
    part: int = ALL_HOSTS  # only the hosts of this part of a partition may take the VMs
    more_failures: int = 0  # how many domains without VMs may fail as well


def sets_with(some: Sequence[int], domains: Sequence[int], failures: int) -> list[Scenario]:
    """List the sets of up to ``failures`` of ``domains`` that contain one or more of ``some``."""
    others, listed = dict.fromkeys(domains), []
    for domain in some:
        del others[domain]
        for size in range(min(failures, len(others) + 1)):
            listed += [
                Scenario((domain, *more), more_failures=failures - 1 - size)
                for more in itertools.combinations(others, size)
            ]
    return listed


def most_listed(domains: int, failures: int, most_sets: int) -> int:
    """Return how long ``some`` may be, if ``sets_with`` is to list no more than ``most_sets``.

    Of 100 domains with 2 failures, the first of ``some`` adds 100 sets, the second 99, and so on.
    So 250 sets allow 2. Single failures are always listed.
    """
    if failures < 2:
        return domains
    sets = 0
    for listed in range(domains):
        others = domains - listed - 1
        sets += sum(math.comb(others, size) for size in range(min(failures, others + 1)))
        if sets > most_sets:
            return listed
    return domains
