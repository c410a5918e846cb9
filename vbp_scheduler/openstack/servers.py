"""Servers, with only what is used of Nova's long records, so that a large cloud fits in memory."""

from __future__ import annotations

import functools
import math
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from vbp_scheduler.openstack.api import Api, Incomplete, Json, unix_time, unless_missing

_HOST = "OS-EXT-SRV-ATTR:host"
_RUNNING, _PAUSED = 1, 3  # Nova's power states
_PLACING = ("migrating", "resize_prep", "rebuilding", "unshelving", "spawning")
# A server that has been placed for longer is not waited for. Shorter goes on sooner beside a stuck
# boot; longer is safer where a failed build goes to its alternate host late.
LONGEST_PLACING_S = 600
NOTHING: Mapping[str, Any] = types.MappingProxyType({})
_Pairs = tuple[tuple[str, str], ...]


class Flavor(NamedTuple):
    name: str
    vcpus: int
    ram_mb: int
    root_gb: int
    other_disks_gb: int  # ephemeral and swap
    extra_specs: _Pairs

    @property
    def specs(self) -> dict[str, str]:
        return dict(self.extra_specs)


class Image(NamedTuple):
    id: str  # "" for a server that boots from a volume
    properties: _Pairs  # as at the boot, where Nova shows them


class Server(NamedTuple):
    id: str
    name: str
    project: str
    status: str
    task: str  # "" when it is idle
    locked: bool
    host: str  # its service host; "" if it has none
    hypervisor_hostname: str
    flavor: Flavor
    image: Image
    zone: str  # the one that it asked for or, before API 2.100, the one that it is in
    hints: Mapping[str, Sequence[str]]  # from API 2.100 on
    metadata: Mapping[str, str]
    tags: Sequence[str]
    reservation: str  # equal for the servers of one request
    was_launched: bool
    created_s: float
    left_s: float  # when it gave up its room; inf if it has not
    fault: str  # the message and the traceback, for a server in ERROR
    has_power: bool = True  # the guest runs or is paused, as its hypervisor last said

    @property
    def is_stopped(self) -> bool:
        return self.status == "SHUTOFF"

    @property
    def is_moving(self) -> bool:
        """Whether a live or a cold migration is under way."""
        return self.task == "migrating" or self.task.startswith("resize")

    @property
    def is_being_placed(self) -> bool:
        """Whether the scheduler may still send it to a host that was enabled a moment ago."""
        return self.status == "BUILD" or (self.task in _PLACING and self.status != "DELETED")

    @property
    def is_deleted(self) -> bool:
        """Also while the deletion is under way, or can still be undone."""
        return self.status in ("DELETED", "SOFT_DELETED") or self.task.endswith("deleting")


def listed(api: Api, **filters: Any) -> Iterator[Server]:
    """The servers of all projects, the newest first."""
    record = api.pages("/servers/detail", "servers", _version(api), all_tenants=1, **filters)
    return map(_server, record)


def get(api: Api, uuid: str) -> Server | None:
    return unless_missing(lambda: _server(api.nova(f"/servers/{uuid}", _version(api))["server"]))


def actions(api: Api, uuid: str) -> list[Json]:
    """What has been asked of a server, the newest first. There is nothing for a deleted one."""
    path = f"/servers/{uuid}/os-instance-actions"
    return unless_missing(lambda: api.nova(path)["instanceActions"]) or []


def _version(api: Api) -> str | None:
    """2.69 shows the servers of a cell that is down, and 2.100 image properties and hints."""
    known = [minor for minor in (69, 100) if api.newest_compute_version >= (2, minor)]
    return f"2.{known[-1]}" if known else None


def _server(record: Json) -> Server:
    if "name" not in record:
        raise Incomplete(f"the cell of server {record['id']} does not answer")
    if _HOST not in record or "extra_specs" not in record["flavor"]:
        raise Incomplete("Nova's policy hides the hosts or extra specs of servers from this user")
    status, image = record["status"], record["image"] or {}
    left = None
    if status in ("DELETED", "SHELVED_OFFLOADED"):
        left = record.get("OS-SRV-USG:terminated_at") or record["updated"]
    fault = (record.get("fault") if status == "ERROR" else None) or {}
    zone = record.get("pinned_availability_zone", record.get("OS-EXT-AZ:availability_zone"))
    return Server(
        id=record["id"],
        name=record["name"] or "",
        project=_word(record["tenant_id"]),
        status=_word(status),
        task=_word(record["OS-EXT-STS:task_state"]),
        locked=bool(record.get("locked")),
        host=_word(record[_HOST]),
        hypervisor_hostname=_word(record["OS-EXT-SRV-ATTR:hypervisor_hostname"]),
        flavor=_shared(flavor_of(record["flavor"])),
        image=_shared(Image(image.get("id", ""), _pairs(image.get("properties", {})))),
        zone=_word(zone),
        hints=record.get("scheduler_hints") or NOTHING,
        metadata=_shared_mapping(_pairs(record.get("metadata", {}))),
        tags=_shared(tuple(record.get("tags", ()))),
        reservation=record.get("OS-EXT-SRV-ATTR:reservation_id") or "",
        was_launched=bool(record.get("OS-SRV-USG:launched_at")),
        created_s=unix_time(record["created"]),
        left_s=unix_time(left) if left else math.inf,
        fault=f"{fault['message']}\n{fault.get('details') or ''}" if fault else "",
        has_power=record.get("OS-EXT-STS:power_state", _RUNNING) in (_RUNNING, _PAUSED),
    )


def flavor_of(record: Json) -> Flavor:
    swap_gb = math.ceil((record.get("swap") or 0) / 1024)
    return Flavor(
        name=record.get("original_name") or "",
        vcpus=record["vcpus"],
        ram_mb=record["ram"],
        root_gb=record.get("disk", 0),
        other_disks_gb=(record.get("ephemeral") or 0) + swap_gb,
        extra_specs=_pairs(record["extra_specs"]),
    )


def _pairs(record: Json) -> _Pairs:
    return tuple(sorted((key, str(value)) for key, value in record.items()))


def _word(text: str | None) -> str:
    return sys.intern(text or "")


@functools.lru_cache(maxsize=10_000, typed=True)
def _shared(value: Any) -> Any:
    """Return the first object that was equal to this one."""
    return value


@functools.lru_cache(maxsize=10_000)
def _shared_mapping(pairs: _Pairs) -> Mapping[str, str]:
    return types.MappingProxyType(dict(pairs))
