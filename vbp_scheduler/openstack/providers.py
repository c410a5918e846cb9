"""What Placement says of the compute nodes."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping

from vbp_scheduler.openstack.api import Api, Json, unless_missing

Amounts = collections.Counter[str]  # by resource class


@dataclasses.dataclass(frozen=True)
class Tree:
    """A node's provider and those nested in it, added up. Sharing providers belong to no node."""

    providers: list[str]
    inventories: dict[str, list[Json]]  # by resource class, one for each provider that has it
    held: dict[str, Amounts]  # by consumer. Equal amounts are one object: do not change them.
    traits: set[str]

    @functools.cached_property
    def capacity(self) -> Amounts:
        return Amounts({name: sum(map(_usable, each)) for name, each in self.inventories.items()})

    @property
    def physical_cpus(self) -> int:
        """The threads that unpinned servers share: VCPU less what is reserved, without a ratio."""
        return sum(each["total"] - each["reserved"] for each in self.inventories.get("VCPU", ()))

    def free(self, resource: str) -> int:
        return self.capacity[resource] - sum(held[resource] for held in self.held.values())

    def max_unit(self, resource: str) -> int:
        """The most that one server can get, since it may draw on several providers."""
        return sum(
            min(record["max_unit"], _usable(record)) for record in self.inventories[resource]
        )


@dataclasses.dataclass(frozen=True)
class SharingProvider:
    """A sharing provider, such as a storage pool."""

    name: str
    traits: set[str]
    roots: set[str]  # of the nodes that can draw on it
    consumers: set[str]


def by_root(api: Api, in_tree: str | None = None) -> dict[str, list[str]]:
    """List the providers of each tree, or of one."""
    trees = collections.defaultdict(list)
    for provider in _providers(api, f"?in_tree={in_tree}" if in_tree else ""):
        trees[provider["root_provider_uuid"]].append(provider["uuid"])
    return dict(trees)


def read_node(api: Api, root: str) -> Tree:
    """Read one node's room and consumers, without its traits."""
    return read_tree(api, by_root(api, root).get(root, ()), with_traits=False)


def read_tree(api: Api, uuids: Iterable[str], with_traits: bool = True) -> Tree:
    tree = Tree([], {}, {}, set())
    parts = ("inventories", "allocations", "traits")[: 2 + with_traits]
    for uuid in uuids:
        record = unless_missing(functools.partial(_parts, api, uuid, parts))
        if record is None:  # deleted since it was listed
            continue
        tree.providers.append(uuid)
        tree.traits.update(record.get("traits", ()))
        for resource, inventory in record["inventories"].items():
            tree.inventories.setdefault(resource, []).append(inventory)
        for consumer, allocation in record["allocations"].items():
            amounts = allocation["resources"]
            if consumer in tree.held:
                amounts = tree.held[consumer] + Amounts(amounts)
            tree.held[consumer] = shared(amounts)
    return tree


def read_sharing_providers(api: Api) -> list[SharingProvider]:
    sharing = []
    for provider in _providers(api, "?required=MISC_SHARES_VIA_AGGREGATE"):
        record = _parts(api, provider["uuid"], ("traits", "aggregates", "allocations"))
        aggregates = ",".join(record["aggregates"])
        members = _providers(api, f"?member_of=in:{aggregates}") if aggregates else []
        roots = {member["root_provider_uuid"] for member in members}
        sharing.append(
            SharingProvider(
                provider["name"], set(record["traits"]), roots, set(record["allocations"])
            )
        )
    return sharing


def allocations(api: Api, consumer: str) -> dict[str, Json]:
    """What one consumer holds now, by provider."""
    return api.placement(f"/allocations/{consumer}")["allocations"]


def shared(amounts: Mapping[str, int]) -> Amounts:
    """One object for equal amounts, since a large cloud has many servers and few sizes."""
    return _amounts(frozenset(amounts.items()))


@functools.lru_cache(maxsize=10_000)
def _amounts(items: frozenset[tuple[str, int]]) -> Amounts:
    return Amounts(dict(sorted(items)))


def _providers(api: Api, query: str) -> list[Json]:
    return api.placement(f"/resource_providers{query}")["resource_providers"]


def _parts(api: Api, uuid: str, parts: Iterable[str]) -> Json:
    return {part: api.placement(f"/resource_providers/{uuid}/{part}")[part] for part in parts}


def _usable(inventory: Json) -> int:
    return int((inventory["total"] - inventory["reserved"]) * inventory["allocation_ratio"])
