"""What the metadata of host aggregates asks, under each of Nova's filters that read it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vbp_scheduler.cloud import traits
from vbp_scheduler.openstack import names
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.restrictions import extra_specs
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec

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
        name_of = names.unique({aggregate["uuid"]: aggregate["name"] for aggregate in listed})
        self._all = [
            _Aggregate(
                traits.named("aggregate", name_of[aggregate["uuid"]]),
                aggregate["hosts"],
                aggregate["metadata"] or {},
            )
            for aggregate in listed
            if aggregate["hosts"]
        ]
        self.projects = {project for aggregate in self._all for project in aggregate.projects}
        # Nova's request filter, unlike its host filter, does not split a value at commas.
        self._tied = {
            aggregate.metadata[key] for aggregate in self._all for key in aggregate.tenant_keys
        }

    def offers(self) -> Iterator[tuple[str, Sequence[str]]]:
        """Yield traits, each with service hosts that have it."""
        for aggregate in self._all:
            yield aggregate.trait, aggregate.hosts
            for kind, mark, values in (
                ("project", _FOR_PROJECTS, aggregate.projects),
                ("flavor", _FOR_FLAVORS, aggregate.values(_FLAVOR_KEY)),
            ):
                for value in values:
                    yield mark, aggregate.hosts
                    yield traits.named(kind, value), aggregate.hosts

    def terms(self, boot_spec: BootSpec, project: str) -> Iterator[str]:
        yield self._project_term(project)
        yield self._flavor_term(boot_spec.flavor.name)
        yield from self._extra_spec_terms(boot_spec)
        yield from self._image_terms(boot_spec)
        yield from self._isolation_terms(boot_spec)

    def _project_term(self, project: str) -> str:
        own, unreserved = traits.named("project", project), traits.without(_FOR_PROJECTS)
        if project in self._tied:
            return own
        return traits.any_of([unreserved, own]) if project in self.projects else unreserved

    def _flavor_term(self, flavor: str) -> str:
        unreserved = traits.without(_FOR_FLAVORS)
        if any(flavor in aggregate.values(_FLAVOR_KEY) for aggregate in self._all):
            return traits.any_of([unreserved, traits.named("flavor", flavor)])
        return unreserved

    def _extra_spec_terms(self, boot_spec: BootSpec) -> Iterator[str]:
        for key, spec in boot_spec.specs.items():
            if key.startswith(_SCOPE) or ":" not in key:
                matching = [
                    aggregate.trait
                    for aggregate in self._all
                    if any(
                        extra_specs.accepts(spec, v)
                        for v in aggregate.values(key.removeprefix(_SCOPE))
                    )
                ]
                if matching:
                    yield traits.any_of(matching)

    def _image_terms(self, boot_spec: BootSpec) -> Iterator[str]:
        for key, value in boot_spec.image.items():
            concerned = [
                aggregate for aggregate in self._all if key in aggregate.metadata and ":" not in key
            ]
            matching = [
                aggregate.trait for aggregate in concerned if value in aggregate.values(key)
            ]
            for aggregate in concerned:
                if aggregate.trait not in matching:
                    yield traits.any_of([traits.without(aggregate.trait), *matching])

    def _isolation_terms(self, boot_spec: BootSpec) -> Iterator[str]:
        asked = {
            f"trait:{term}" for term in (*boot_spec.named_traits(), *boot_spec.implied_traits())
        }
        for aggregate in self._all:
            required = {key for key, value in aggregate.metadata.items() if value == "required"}
            if any(key.startswith("trait:") for key in required - asked):
                yield traits.without(aggregate.trait)
