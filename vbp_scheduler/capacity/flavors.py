"""Tell the flavors in use from the VMs' sizes and traits."""

from __future__ import annotations

import collections
import functools

import numpy as np

from vbp_scheduler.cloud import eligibility, traits
from vbp_scheduler.cloud.inventory import Inventory, Vms

# Sizes that were measured, not chosen from a list, all differ. Each one costs time, and a row.
MOST = 50


def in_use(inventory: Inventory, most: int | None = MOST) -> Vms:
    """Return the commonest flavors, in order of size, named by what they ask for.

    A zone, a server group and a host's name are asked for by a server, not by its flavor.
    """
    vms = inventory.for_restarts().vms.take(
        np.flatnonzero(~eligibility.on_governed_host(inventory))
    )
    terms = map(functools.cache(_without_host_names), vms.required_traits)
    seen = collections.Counter(zip(map(tuple, vms.demand.tolist()), terms))
    kinds = sorted([kind for kind, _ in seen.most_common() if any(kind[0])][:most])
    demand = np.array([size for size, _ in kinds], dtype=np.int64)
    return Vms.of(
        [_name(inventory, size, required) for size, required in kinds],
        demand.reshape(len(kinds), len(inventory.resources)),
        required_traits=[required for _, required in kinds],
    )


def _without_host_names(required: str) -> str:
    def names_hosts(term: str) -> bool:
        return all(option.lstrip("!").startswith(traits.host("")) for option in term.split("|"))

    return " ".join(sorted(term for term in traits.split(required) if not names_hosts(term)))


def _name(inventory: Inventory, size: tuple[int, ...], required: str) -> str:
    amounts = [resource.describe(n) for resource, n in zip(inventory.resources, size) if n]
    return ", ".join([*amounts, required] if required else amounts)
