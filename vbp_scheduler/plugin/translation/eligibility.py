"""Which hosts another request's instance may use, judged without its candidates.

A wrong guess here keeps room in the wrong place. It cannot refuse a boot.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import nova.conf
import numpy as np
from nova.scheduler.filters import (
    aggregate_image_properties_isolation,
    aggregate_instance_extra_specs,
    aggregate_multitenancy_isolation,
    type_filter,
)
from nova.scheduler.filters import utils as filter_utils

from vbp_scheduler import model
from vbp_scheduler.plugin.sources import provider_cache
from vbp_scheduler.plugin.translation import request_spec
from vbp_scheduler.plugin.translation.providers import Fleet

CONF = nova.conf.CONF

DISABLED = "COMPUTE_STATUS_DISABLED"
# These of Nova's filters read nothing of a host but its aggregates.
AGGREGATE_FILTERS = (
    aggregate_image_properties_isolation.AggregateImagePropertiesIsolation,
    aggregate_instance_extra_specs.AggregateInstanceExtraSpecsFilter,
    aggregate_multitenancy_isolation.AggregateMultiTenancyIsolation,
    type_filter.AggregateTypeAffinityFilter,
)
UNLABELLED = provider_cache.Label("", "", [])


class Eligibility:
    """One per request. Hosts with the same traits and aggregates are judged once."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._labels = [label or UNLABELLED for label in fleet.labels]
        enabled = CONF.filter_scheduler.enabled_filters
        self._filters = [kind() for kind in AGGREGATE_FILTERS if kind.__name__ in enabled]

    @functools.cached_property
    def _kinds(self) -> tuple[list[tuple[frozenset[str], provider_cache.Label]], model.Ints]:
        index: dict[Any, int] = {}
        kinds: list[tuple[frozenset[str], provider_cache.Label]] = []
        kind_of = []
        for key, label in zip(self._fleet.keys, self._labels):
            traits = frozenset(self._fleet.traits(key))
            signature = traits, frozenset(aggregate.id for aggregate in label.aggregates)
            if signature not in index:
                index[signature] = len(kinds)
                kinds.append((traits, label))
            kind_of.append(index[signature])
        return kinds, np.array(kind_of, dtype=np.int64)

    def hosts_for(self, wanted: request_spec.Needs) -> model.Bools:
        kinds, kind_of = self._kinds
        limits = wanted.limits
        tenants_own = _tenant_test(wanted, [label for _, label in kinds])
        suits = [
            _has_traits(traits, limits) and tenants_own(label) and self._admits(label, wanted)
            for traits, label in kinds
        ]
        allowed = np.array(suits, dtype=bool)[kind_of]
        if limits.hosts:
            allowed &= [label.host in limits.hosts for label in self._labels]
        if limits.nodes:
            allowed &= [label.nodename in limits.nodes for label in self._labels]
        return allowed

    def _admits(self, label: provider_cache.Label, wanted: request_spec.Needs) -> bool:
        metadata = filter_utils.aggregate_metadata_get_by_host(label)
        # Placement is asked for a zone's aggregates; the default zone normally has none.
        zone = wanted.limits.zone
        if zone and zone not in {CONF.default_availability_zone, *metadata["availability_zone"]}:
            return False
        if CONF.scheduler.enable_isolated_aggregate_filtering:
            demanded = {key for key, values in metadata.items() if "required" in values}
            offered = {f"trait:{trait}" for trait in wanted.limits.traits}
            if any(key.startswith("trait:") for key in demanded - offered):
                return False
        return all(each.host_passes(label, wanted.spec) for each in self._filters)


def _has_traits(traits: frozenset[str], limits: request_spec.Limits) -> bool:
    return (
        limits.traits <= traits
        and DISABLED not in traits
        and traits.isdisjoint(limits.forbidden_traits)
    )


def _tenant_test(
    wanted: request_spec.Needs, labels: list[provider_cache.Label]
) -> Callable[[provider_cache.Label], bool]:
    """With limit_tenants_to_placement_aggregate, a tenant that has aggregates stays in them."""

    def is_tenants(label: provider_cache.Label) -> bool:
        return any(
            key.startswith("filter_tenant_id") and value == wanted.spec.project_id
            for aggregate in label.aggregates
            for key, value in aggregate.metadata.items()
        )

    if CONF.scheduler.limit_tenants_to_placement_aggregate and any(map(is_tenants, labels)):
        return is_tenants
    return lambda label: True
