"""Request specs as the API database stores them, and what it leaves out of them.

Nova does not store the resources of ports and accelerators. So each worker remembers those of the
requests that it schedules, and takes other instances of the same flavor to need the same: in any
project for accelerators, which the flavor names, and in the same project for ports.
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

from vbp_scheduler.plugin.translation import request_spec
from vbp_scheduler.plugin.translation.request_spec import Requirements

# The fields that matter here. Specs that agree in them share one parse.
_SIZE_FIELDS = ("flavor", "image", "is_bfv", "numa_topology", "pci_requests")
_LIMIT_FIELDS = ("availability_zone", "project_id", "force_hosts", "force_nodes", "instance_group")
_DATA = "nova_object.data"
_REMEMBERED = 1024  # parses, and pairs of flavor and project: time and accuracy, against memory


class Stored(NamedTuple):
    wanted: Requirements
    flavor: str | None
    project: str | None
    request_size: int


class _Unstored(NamedTuple):
    amounts: tuple[tuple[str, int], ...]
    traits: frozenset[str]


def parse(text: str, demand_only: bool = False) -> Stored | None:
    """Return None if the spec is malformed."""
    try:
        stored = json.loads(text)
        data = stored[_DATA]
        names = _SIZE_FIELDS if demand_only else _SIZE_FIELDS + _LIMIT_FIELDS
        kept = {name: data[name] for name in names if name in data}
        kept["image"] = _only(kept.get("image"), "properties")
        kept["instance_group"] = _only(kept.get("instance_group"), "uuid", "policy", "_rules")
        kept["numa_topology"] = _only(kept.get("numa_topology"), "cells", "emulator_threads_policy")
        kept["pci_requests"] = _anonymous(kept.get("pci_requests"))
        wanted = _of_kept(json.dumps({**stored, _DATA: kept, "nova_object.changes": []}))
        flavor = data["flavor"][_DATA].get("flavorid")
        return Stored(wanted, flavor, data.get("project_id"), int(data.get("num_instances") or 1))
    except Exception:
        return None


def forget() -> None:
    """For a process that reads another nova.conf: what a spec needs depends on its PCI options."""
    _of_kept.cache_clear()


@functools.lru_cache(maxsize=_REMEMBERED)
def _of_kept(text: str) -> Requirements:
    spec = objects.RequestSpec.obj_from_primitive(json.loads(text))
    spec.request_level_params = objects.RequestLevelParams()
    spec.requested_resources = []
    if spec.pci_requests and hasattr(spec, "generate_request_groups_from_pci_requests"):
        spec.generate_request_groups_from_pci_requests()  # Nova 27 added it
    return request_spec.of_spec(spec)


def _only(primitive: dict[str, Any] | None, *names: str) -> dict[str, Any] | None:
    if primitive is None:
        return None
    data = {name: value for name, value in primitive[_DATA].items() if name in names}
    return {**primitive, _DATA: data, "nova_object.changes": []}


def _anonymous(pci_requests: dict[str, Any] | None) -> dict[str, Any] | None:
    """Replace the ids, which differ in each instance."""
    kept = _only(pci_requests, "requests")
    for number, request in enumerate(kept[_DATA].get("requests", ()) if kept else ()):
        request[_DATA].update(request_id=str(uuid.UUID(int=number)), requester_id=None)
    return kept


class Completer:
    """One per worker. Its table is replaced whole, so it needs no lock."""

    def __init__(self) -> None:
        self._unstored: dict[tuple[str | None, str | None], _Unstored] = {}

    def learn(self, spec: Any, wanted: Requirements) -> None:
        groups = request_spec.field(spec, "requested_resources") or []
        if not groups and not self._unstored:
            return
        devices = wanted.hardware.pci_requests if wanted.hardware else ()
        regenerated = tuple(each.request_id for each in devices if each.alias_name)
        groups = [each for each in groups if not (each.requester_id or "").startswith(regenerated)]
        is_accelerator = [(g.requester_id or "").startswith("device_profile_") for g in groups]
        flavor, project = spec.flavor.flavorid, request_spec.field(spec, "project_id") or ""
        latest = {
            (flavor, None): _sum(g for g, flag in zip(groups, is_accelerator) if flag),
            (flavor, project): _sum(g for g, flag in zip(groups, is_accelerator) if not flag),
        }
        older = [each for each in self._unstored.items() if each[0] not in latest]
        news = [each for each in latest.items() if any(each[1])]
        self._unstored = dict([*older, *news][-_REMEMBERED:])

    def complete(self, stored: Stored) -> Requirements:
        wanted = stored.wanted
        for project in (None, stored.project or ""):
            if unstored := self._unstored.get((stored.flavor, project)):
                wanted = _with(wanted, unstored)
        return wanted


def _sum(groups: Iterable[Any]) -> _Unstored:
    amounts: collections.Counter[str] = collections.Counter()
    traits: set[str] = set()
    for group in groups:
        amounts.update(group.resources)
        traits.update(group.required_traits)
    return _Unstored(tuple(sorted((+amounts).items())), frozenset(traits))


@functools.lru_cache(maxsize=_REMEMBERED)  # alike instances must share one object
def _with(wanted: Requirements, unstored: _Unstored) -> Requirements:
    demand = collections.Counter(wanted.demand) + collections.Counter(dict(unstored.amounts))
    traits = wanted.constraints.traits | unstored.traits
    constraints = dataclasses.replace(wanted.constraints, traits=traits)
    return dataclasses.replace(wanted, demand=dict(demand), constraints=constraints)
