"""What the metadata of host aggregates asks, under each of Nova's filters that read it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vbp_scheduler.cloud import traits
from vbp_scheduler.openstack import names
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.rules import extra_specs
from vbp_scheduler.openstack.rules.wishes import Wishes

_TENANT_KEY, _FLAVOR_KEY = "filter_tenant_id", "instance_type"
_SCOPE = "aggregate_instance_extra_specs:"
_FOR_PROJECTS, _FOR_FLAVORS = "reserved:projects", "reserved:flavors"


class _Aggregate(NamedTuple):
    trait: str
    hosts: Sequence[str]
    metadata: dict[str, str]

    def values(self, key: str) -> list[str]:
        listed = self.metadata[key].split(",") if key in self.metadata else []
        return [value.strip() for value in listed]

    @property
    def tenant_keys(self) -> list[str]:
        return [key for key in self.metadata if key.startswith(_TENANT_KEY)]

    @property
    def projects(self) -> list[str]:
        return [project for key in self.tenant_keys for project in self.values(key)]


class Aggregates:
    def __init__(self, listed: Sequence[Json]) -> None:
        name_of = names.unique({found["uuid"]: found["name"] for found in listed})
        self._all = [
            _Aggregate(
                traits.named("aggregate", name_of[found["uuid"]]),
                found["hosts"],
                found["metadata"] or {},
            )
            for found in listed
            if found["hosts"]
        ]
        self.projects = {project for found in self._all for project in found.projects}
        # Nova's request filter, unlike its host filter, does not split a value at commas.
        self._tied = {found.metadata[key] for found in self._all for key in found.tenant_keys}

    def offers(self) -> Iterator[tuple[str, Sequence[str]]]:
        """Yield traits, each with service hosts that have it."""
        for inventory in self._all:
            yield inventory.trait, inventory.hosts
            for kind, mark, values in (
                ("project", _FOR_PROJECTS, inventory.projects),
                ("flavor", _FOR_FLAVORS, inventory.values(_FLAVOR_KEY)),
            ):
                for value in values:
                    yield mark, inventory.hosts
                    yield traits.named(kind, value), inventory.hosts

    def terms(self, wishes: Wishes, project: str) -> Iterator[str]:
        yield self._project_term(project)
        yield self._flavor_term(wishes.flavor.name)
        yield from self._extra_spec_terms(wishes)
        yield from self._image_terms(wishes)
        yield from self._isolation_terms(wishes)

    def _project_term(self, project: str) -> str:
        own, unreserved = traits.named("project", project), traits.without(_FOR_PROJECTS)
        if project in self._tied:
            return own
        return traits.any_of([unreserved, own]) if project in self.projects else unreserved

    def _flavor_term(self, flavor: str) -> str:
        unreserved = traits.without(_FOR_FLAVORS)
        if any(flavor in found.values(_FLAVOR_KEY) for found in self._all):
            return traits.any_of([unreserved, traits.named("flavor", flavor)])
        return unreserved

    def _extra_spec_terms(self, wishes: Wishes) -> Iterator[str]:
        for key, spec in wishes.specs.items():
            if key.startswith(_SCOPE) or ":" not in key:
                matching = [
                    found.trait
                    for found in self._all
                    if any(
                        extra_specs.accepts(spec, v) for v in found.values(key.removeprefix(_SCOPE))
                    )
                ]
                if matching:
                    yield traits.any_of(matching)

    def _image_terms(self, wishes: Wishes) -> Iterator[str]:
        for key, value in wishes.image.items():
            concerned = [found for found in self._all if key in found.metadata and ":" not in key]
            matching = [found.trait for found in concerned if value in found.values(key)]
            for found in concerned:
                if found.trait not in matching:
                    yield traits.any_of([traits.without(found.trait), *matching])

    def _isolation_terms(self, wishes: Wishes) -> Iterator[str]:
        asked = {f"trait:{term}" for term in (*wishes.named_traits(), *wishes.implied_traits())}
        for found in self._all:
            required = {key for key, value in found.metadata.items() if value == "required"}
            if any(key.startswith("trait:") for key in required - asked):
                yield traits.without(found.trait)
