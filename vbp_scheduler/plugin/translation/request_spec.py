"""What a request spec asks for: resources, kinds of host, and a server group."""

from __future__ import annotations

import dataclasses
import functools
import json
from typing import Any

import nova.conf
from nova import objects
from nova.scheduler import utils as scheduler_utils

from vbp_scheduler import inventory, model
from vbp_scheduler.plugin.sources import placement

# The fields of a stored spec that matter here. Specs that agree in them share one parse.
_SIZE_FIELDS = ("flavor", "image", "is_bfv")
_LIMIT_FIELDS = ("availability_zone", "project_id", "force_hosts", "force_nodes", "instance_group")
_DATA = "nova_object.data"


@dataclasses.dataclass(frozen=True)
class HostConstraints:
    """Which hosts an instance may use, whatever their load."""

    zone: str | None = None
    traits: frozenset[str] = frozenset()
    forbidden_traits: frozenset[str] = frozenset()
    hosts: frozenset[str] = frozenset()  # empty: any
    nodes: frozenset[str] = frozenset()


@dataclasses.dataclass(frozen=True, eq=False)
class Requirements:
    demand: placement.Amounts
    constraints: HostConstraints
    group: inventory.ServerGroup | None
    spec: Any  # the fields that Nova's aggregate filters read

    def is_like(self, other: Requirements) -> bool:
        return (self.demand, self.constraints, self.group) == (
            other.demand,
            other.constraints,
            other.group,
        )


def of_spec(spec: Any) -> Requirements:
    request = scheduler_utils.ResourceRequest.from_request_spec(spec)
    groups = request._rg_by_id.values()
    constraints = HostConstraints(
        zone=field(spec, "availability_zone"),
        traits=frozenset(request.all_required_traits),
        forbidden_traits=frozenset().union(
            *(group.forbidden_traits for group in groups if not group.use_same_provider)
        ),
        hosts=frozenset(field(spec, "force_hosts") or ()),
        nodes=frozenset(field(spec, "force_nodes") or ()),
    )
    demand = request.merged_resources()
    if not all(0 < amount <= model.MAX_AMOUNT for amount in demand.values()):
        raise ValueError(f"no host can offer {demand}")
    brief = objects.RequestSpec(
        flavor=spec.flavor, image=field(spec, "image"), project_id=field(spec, "project_id")
    )
    return Requirements(demand, constraints, _group(field(spec, "instance_group")), brief)


def of_text(text: str, demand_only: bool = False) -> Requirements | None:
    """Read a request spec as the database stores it; None if it is malformed."""
    try:
        stored = json.loads(text)
        data = stored[_DATA]
        names = _SIZE_FIELDS if demand_only else _SIZE_FIELDS + _LIMIT_FIELDS
        kept = {name: data[name] for name in names if name in data}
        kept["image"] = _only(kept.get("image"), "properties")
        kept["instance_group"] = _only(kept.get("instance_group"), "uuid", "policy", "_rules")
        return _of_kept(json.dumps({**stored, _DATA: kept, "nova_object.changes": []}))
    except Exception:
        return None


@functools.lru_cache(maxsize=256)
def _of_kept(text: str) -> Requirements:
    spec = objects.RequestSpec.obj_from_primitive(json.loads(text))
    spec.request_level_params = objects.RequestLevelParams()
    return of_spec(spec)


def _only(primitive: dict[str, Any] | None, *names: str) -> dict[str, Any] | None:
    if primitive is None:
        return None
    data = {name: value for name, value in primitive[_DATA].items() if name in names}
    return {**primitive, _DATA: data, "nova_object.changes": []}


def _group(group: Any) -> inventory.ServerGroup | None:
    if group is None or not field(group, "uuid") or not field(group, "policy"):
        return None
    policy, multiplier = model.Policy(group.policy), f"{group.policy}_weight_multiplier"
    if not policy.is_hard and nova.conf.CONF.filter_scheduler[multiplier.replace("-", "_")] <= 0:
        return None  # the operator has turned this policy off
    most = int(group.rules.get("max_server_per_host", 1))
    return inventory.ServerGroup(group.uuid, policy, max(most, 1))


def field(nova_object: Any, name: str) -> Any:
    """Read a field that may be unset, without a lazy load."""
    return getattr(nova_object, name) if name in nova_object else None


def is_move(spec: Any) -> bool:
    """Whether the instance exists already. The conductor names a cell for those only."""
    destination = field(spec, "requested_destination")
    return destination is not None and field(destination, "cell") is not None
