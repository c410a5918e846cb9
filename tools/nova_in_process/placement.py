"""Read and write the cloud's Placement through its HTTP API."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Mapping, Sequence
from typing import Any, Union

VERSION = "1.36"
Inventory = Mapping[str, Union[int, Mapping[str, float]]]


class Placement:
    def __init__(self, api: Any) -> None:
        self._api, self._numbers = api, itertools.count(1)

    def get(self, url: str) -> Any:
        return _body(self._api.get(url, version=VERSION))

    def _put(self, url: str, body: Any) -> None:
        _body(self._api.put(url, body, version=VERSION))

    def _replace(self, provider: str, part: str, value: Any, generation: int | None = None) -> None:
        url = f"/resource_providers/{provider}"
        if generation is None:
            generation = self.get(url)["generation"]
        self._put(f"{url}/{part}", {part: value, "resource_provider_generation": generation})

    def uuid_of(self, name: str) -> str:
        return self.get(f"/resource_providers?name={name}")["resource_providers"][0]["uuid"]

    def add_provider(
        self, name: str, inventory: Inventory, parent: str | None = None, traits: Sequence[str] = ()
    ) -> str:
        provider = str(uuid.uuid5(uuid.NAMESPACE_DNS, name))
        body = {"name": name, "uuid": provider, "parent_provider_uuid": parent}
        _body(self._api.post("/resource_providers", body, version=VERSION))
        self._replace(provider, "inventories", self._in_full(inventory), generation=0)
        if traits:
            self._replace(provider, "traits", traits, generation=1)
        return provider

    def set_inventory(self, provider: str, inventory: Inventory) -> None:
        """Add or replace classes, each given as a total or as Placement's own fields."""
        present = self.get(f"/resource_providers/{provider}/inventories")["inventories"]
        self._replace(provider, "inventories", {**present, **self._in_full(inventory)})

    def _in_full(self, inventory: Inventory) -> dict[str, Any]:
        for name in inventory:
            if name.startswith("CUSTOM_"):
                self._put(f"/resource_classes/{name}", None)
        return {k: v if isinstance(v, Mapping) else {"total": v} for k, v in inventory.items()}

    def add_traits(self, provider: str, *traits: str) -> None:
        for trait in traits:
            if trait.startswith("CUSTOM_"):
                self._put(f"/traits/{trait}", None)
        present = self.get(f"/resource_providers/{provider}/traits")["traits"]
        self._replace(provider, "traits", [*present, *traits])

    def share(self, provider: str, hosts: Sequence[str]) -> None:
        """Let the providers in ``hosts`` draw on ``provider``."""
        self.add_traits(provider, "MISC_SHARES_VIA_AGGREGATE")
        for member in (provider, *hosts):
            self._replace(member, "aggregates", [provider])

    def allocate(self, provider: str, consumer: str | None = None, **resources: int) -> str:
        """Use resources behind Nova's back; return the consumer."""
        consumer = consumer or str(uuid.UUID(int=next(self._numbers) << 96, version=4))
        owner = {"project_id": "other", "user_id": "other", "consumer_generation": None}
        allocations = {provider: {"resources": resources}}
        self._put(f"/allocations/{consumer}", {"allocations": allocations, **owner})
        return consumer

    def release(self, consumer: str) -> None:
        _body(self._api.delete(f"/allocations/{consumer}", version=VERSION))

    def usages(self, provider: str) -> dict[str, int]:
        return self.get(f"/resource_providers/{provider}/usages")["usages"]


def _body(response: Any) -> Any:
    if response.status >= 300:
        raise RuntimeError(f"Placement answered {response.status}: {response.content}")
    return response.body
