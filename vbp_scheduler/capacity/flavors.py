"""The flavors to count: by default those in use, inferred from the VMs' sizes and traits."""

from __future__ import annotations

import collections
import dataclasses
import functools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory, Vms

# The most flavors to count. In a table of measured sizes, every VM would be a flavor of its own.
MOST = 50


def in_use(inventory: Inventory, most: int | None = MOST) -> Vms:
    """Return the commonest flavors, in order of size, named by what they ask for.

    A zone, a server group and a host's name are asked for by a server, not by its flavor.
    """
    vms = inventory.vms.take(np.flatnonzero(~inventory.on_governed_host))
    terms = map(functools.cache(_asked_by_flavor), vms.required_traits)
    seen = collections.Counter(zip(map(tuple, vms.demand.tolist()), terms))
    kinds = sorted([kind for kind, _ in seen.most_common() if any(kind[0])][:most])
    demand = np.array([size for size, _ in kinds], dtype=np.int64)
    return Vms.of(
        [_name(inventory, size, required) for size, required in kinds],
        demand.reshape(len(kinds), len(inventory.resources)),
        required_traits=[required for _, required in kinds],
    )


def with_one_vm_of_each(
    inventory: Inventory, flavors: Vms, host_of: model.Ints | None = None
) -> Inventory:
    """Append a VM without a host for each flavor, so that the rules can be asked about it.

    ``host_of`` replaces the hosts of the other VMs.
    """
    vms = inventory.vms if host_of is None else dataclasses.replace(inventory.vms, host=host_of)
    added = dataclasses.replace(
        flavors,
        host=np.full(len(flavors.names), NOWHERE),
        required_traits=[traits.without_live_only(text) for text in flavors.required_traits],
    )
    return dataclasses.replace(inventory, vms=vms.followed_by(added))


def _asked_by_flavor(required: str) -> str:
    """Drop the terms that name hosts, and those that are meant for live migrations."""

    def names_hosts(term: str) -> bool:
        return all(option.lstrip("!").startswith(traits.host("")) for option in term.split("|"))

    terms = traits.split(traits.without_live_only(required))
    return " ".join(sorted(term for term in terms if not names_hosts(term)))


def _name(inventory: Inventory, size: tuple[int, ...], required: str) -> str:
    amounts = [resource.describe(n) for resource, n in zip(inventory.resources, size) if n]
    return ", ".join([*amounts, required] if required else amounts)
