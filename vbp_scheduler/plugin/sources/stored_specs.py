"""Parse request specs as the API database stores them, and guess what it leaves out.

Nova does not store the resources of ports and accelerators. So each worker remembers those of the
requests that it schedules, and assumes that other instances of the same flavor need the same. For
accelerators, which the flavor names, that holds in any project. For ports it holds within a
project.
"""

from __future__ import annotations

import collections
import dataclasses
import functools
import json
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

from nova import objects

from vbp_scheduler.plugin.sources import request_spec
from vbp_scheduler.plugin.sources.request_spec import InstanceRequirements

# The fields that matter here. Specs that agree in them share one parse.
_SIZE_FIELDS = ("flavor", "image", "is_bfv", "numa_topology", "pci_requests")
_LIMIT_FIELDS = ("availability_zone", "project_id", "force_hosts", "force_nodes", "instance_group")
_DATA = "nova_object.data"
_CACHE_SIZE = 1024  # of parsed specs, and of pairs of flavor and project


class StoredSpec(NamedTuple):
    wanted: InstanceRequirements
    flavor: str | None
    project: str | None
    request_size: int


class _Unstored(NamedTuple):
    """The resources and traits that ports or accelerators add to a request."""

    amounts: tuple[tuple[str, int], ...]
    traits: frozenset[str]


def parse(text: str, demand_only: bool = False) -> StoredSpec | None:
    """Parse a request spec's JSON, or return None if it is malformed.

    With ``demand_only``, the fields that only restrict the choice of hosts are skipped.
    """
    try:
        stored = json.loads(text)
        data = stored[_DATA]
        names = _SIZE_FIELDS if demand_only else (*_SIZE_FIELDS, *_LIMIT_FIELDS, "num_instances")
        kept = {name: data[name] for name in names if name in data}
        kept["image"] = _only(kept.get("image"), "properties")
        kept["instance_group"] = _only(kept.get("instance_group"), "uuid", "policy", "_rules")
        kept["numa_topology"] = _only(kept.get("numa_topology"), "cells", "emulator_threads_policy")
        kept["pci_requests"] = _without_ids(kept.get("pci_requests"))
        wanted = _requirements_of(json.dumps({**stored, _DATA: kept, "nova_object.changes": []}))
        flavor = data["flavor"][_DATA].get("flavorid")
        return StoredSpec(
            wanted, flavor, data.get("project_id"), int(data.get("num_instances") or 1)
        )
    except Exception:
        return None


def clear_cache() -> None:
    """Forget the parsed specs. Call it if nova.conf's PCI options change, which they depend on."""
    _requirements_of.cache_clear()


@functools.lru_cache(maxsize=_CACHE_SIZE)
def _requirements_of(text: str) -> InstanceRequirements:
    spec = objects.RequestSpec.obj_from_primitive(json.loads(text))
    spec.request_level_params = objects.RequestLevelParams()
    spec.requested_resources = []
    if spec.pci_requests and hasattr(spec, "generate_request_groups_from_pci_requests"):
        spec.generate_request_groups_from_pci_requests()  # Nova 27 added it
    return request_spec.of_spec(spec)


def _only(primitive: dict[str, Any] | None, *names: str) -> dict[str, Any] | None:
    """Return a versioned object's primitive with only the named fields."""
    if primitive is None:
        return None
    data = {name: value for name, value in primitive[_DATA].items() if name in names}
    return {**primitive, _DATA: data, "nova_object.changes": []}


def _without_ids(pci_requests: dict[str, Any] | None) -> dict[str, Any] | None:
    """Replace the PCI requests' ids, which differ in each instance, so that equal specs match."""
    kept = _only(pci_requests, "requests")
    for number, request in enumerate(kept[_DATA].get("requests", ()) if kept else ()):
        request[_DATA].update(request_id=str(uuid.UUID(int=number)), requester_id=None)
    return kept


class SpecCompleter:
    """Adds ports and accelerators to stored specs.

    A worker has one. Its table is replaced whole, so it needs no lock.
    """

    def __init__(self) -> None:
        self._unstored: dict[tuple[str | None, str | None], _Unstored] = {}

    def learn(self, spec: Any, wanted: InstanceRequirements) -> None:
        """Remember what the ports and accelerators of a running request need."""
        groups = request_spec.field(spec, "requested_resources") or []
        if not groups and not self._unstored:
            return
        devices = wanted.hardware.pci_requests if wanted.hardware else ()
        regenerated = tuple(device.request_id for device in devices if device.alias_name)
        groups = [g for g in groups if not (g.requester_id or "").startswith(regenerated)]
        is_accelerator = [(g.requester_id or "").startswith("device_profile_") for g in groups]
        flavor, project = spec.flavor.flavorid, request_spec.field(spec, "project_id") or ""
        latest = {
            (flavor, None): _sum(g for g, flag in zip(groups, is_accelerator) if flag),
            (flavor, project): _sum(g for g, flag in zip(groups, is_accelerator) if not flag),
        }
        older = [(key, needs) for key, needs in self._unstored.items() if key not in latest]
        new = [(key, needs) for key, needs in latest.items() if any(needs)]
        self._unstored = dict([*older, *new][-_CACHE_SIZE:])

    def complete(self, stored: StoredSpec) -> InstanceRequirements:
        wanted = stored.wanted
        for project in (None, stored.project or ""):
            if unstored := self._unstored.get((stored.flavor, project)):
                wanted = _with_unstored(wanted, unstored)
        return wanted


def _sum(groups: Iterable[Any]) -> _Unstored:
    amounts: collections.Counter[str] = collections.Counter()
    traits: set[str] = set()
    for group in groups:
        amounts.update(group.resources)
        traits.update(group.required_traits)
    return _Unstored(tuple(sorted((+amounts).items())), frozenset(traits))


@functools.lru_cache(maxsize=_CACHE_SIZE)  # equal instances must share one object
def _with_unstored(wanted: InstanceRequirements, unstored: _Unstored) -> InstanceRequirements:
    demand = collections.Counter(wanted.demand) + collections.Counter(dict(unstored.amounts))
    traits = wanted.constraints.traits | unstored.traits
    constraints = dataclasses.replace(wanted.constraints, traits=traits)
    return dataclasses.replace(wanted, demand=dict(demand), constraints=constraints)
