"""Work out which hosts another request's instance may use, without its allocation candidates.

A wrong guess here keeps room in the wrong place. It cannot make a boot fail.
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
from vbp_scheduler.plugin.sources import provider_cache, request_spec
from vbp_scheduler.plugin.sources.providers import ProviderTable
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements

CONF = nova.conf.CONF

DISABLED = "COMPUTE_STATUS_DISABLED"
# The filters of Nova that read only a host's aggregates, and so can be run here.
AGGREGATE_FILTERS = (
    aggregate_image_properties_isolation.AggregateImagePropertiesIsolation,
    aggregate_instance_extra_specs.AggregateInstanceExtraSpecsFilter,
    aggregate_multitenancy_isolation.AggregateMultiTenancyIsolation,
    type_filter.AggregateTypeAffinityFilter,
)
UNKNOWN_HOST = provider_cache.HostInfo("", "", [])


class Eligibility:
    """One per request. Hosts with the same traits and aggregates are judged once."""

    def __init__(self, table: ProviderTable) -> None:
        self._table = table
        self._infos = [info or UNKNOWN_HOST for info in table.infos]
        enabled = CONF.filter_scheduler.enabled_filters
        self._filters = [kind() for kind in AGGREGATE_FILTERS if kind.__name__ in enabled]

    @functools.cached_property
    def _kinds(self) -> tuple[list[tuple[frozenset[str], provider_cache.HostInfo]], model.Ints]:
        """The distinct pairs of traits and aggregates, and the index of each host's pair."""
        index: dict[Any, int] = {}
        kinds: list[tuple[frozenset[str], provider_cache.HostInfo]] = []
        kind_of = []
        for key, info in zip(self._table.keys, self._infos):
            traits = frozenset(self._table.traits(key))
            signature = traits, frozenset(aggregate.id for aggregate in info.aggregates)
            if signature not in index:
                index[signature] = len(kinds)
                kinds.append((traits, info))
            kind_of.append(index[signature])
        return kinds, np.array(kind_of, dtype=np.int64)

    def hosts_for(self, wanted: InstanceRequirements) -> model.Bools:
        """Flag the hosts that an instance may use, whatever their load."""
        kinds, kind_of = self._kinds
        constraints = wanted.constraints
        is_open_to_tenant = _tenant_test(wanted, [info for _, info in kinds])
        suits = [
            _has_traits(traits, constraints)
            and is_open_to_tenant(info)
            and self._admits(info, wanted)
            for traits, info in kinds
        ]
        allowed = np.array(suits, dtype=bool)[kind_of]
        if constraints.hosts:
            allowed &= [info.host in constraints.hosts for info in self._infos]
        if constraints.nodes:
            allowed &= [info.nodename in constraints.nodes for info in self._infos]
        return allowed

    def _admits(self, info: provider_cache.HostInfo, wanted: InstanceRequirements) -> bool:
        metadata = filter_utils.aggregate_metadata_get_by_host(info)
        # Placement is asked for a zone's aggregates; the default zone normally has none.
        zone = wanted.constraints.zone
        if zone and zone not in {CONF.default_availability_zone, *metadata["availability_zone"]}:
            return False
        if CONF.scheduler.enable_isolated_aggregate_filtering:
            demanded = {key for key, values in metadata.items() if "required" in values}
            offered = {f"trait:{trait}" for trait in wanted.constraints.traits}
            if any(key.startswith("trait:") for key in demanded - offered):
                return False
        return all(host_filter.host_passes(info, wanted.spec) for host_filter in self._filters)


def _has_traits(traits: frozenset[str], constraints: request_spec.HostConstraints) -> bool:
    return (
        constraints.traits <= traits
        and DISABLED not in traits
        and traits.isdisjoint(constraints.forbidden_traits)
    )


def _tenant_test(
    wanted: InstanceRequirements, infos: list[provider_cache.HostInfo]
) -> Callable[[provider_cache.HostInfo], bool]:
    """Return a test of whether a host is open to the instance's project.

    With limit_tenants_to_placement_aggregate, a project that has aggregates must stay in them.
    """

    def belongs_to_tenant(info: provider_cache.HostInfo) -> bool:
        return any(
            key.startswith("filter_tenant_id") and value == wanted.spec.project_id
            for aggregate in info.aggregates
            for key, value in aggregate.metadata.items()
        )

    if CONF.scheduler.limit_tenants_to_placement_aggregate and any(map(belongs_to_tenant, infos)):
        return belongs_to_tenant
    return lambda info: True
