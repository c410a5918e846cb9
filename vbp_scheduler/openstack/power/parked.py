"""Disable a compute service with a reason that marks it as ours, and enable it again.

Whoever changes the reason takes the host over, except Masakari, which overwrites it when it sees a
host go off. For that case a note in Nova has a copy of each reason.
"""

from __future__ import annotations

import enum
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from vbp_scheduler.openstack.api import Api, Json, time_stamp, unix_time
from vbp_scheduler.openstack.notes import AggregateNotes
from vbp_scheduler.openstack.power import masakari

# The keys have a service's id, so a host that is installed anew inherits nothing.
_NOTES = AggregateNotes("vbp-parked-hosts")
_notes_lock = threading.Lock()


class PowerState(enum.Enum):
    PARKED = "parked"
    WAKING = "waking"
    FAILED = "failed to wake"


class Mark(NamedTuple):
    state: PowerState
    since_s: float

    def __str__(self) -> str:
        return f"vbp optimize: {self.state.value} since {time_stamp(self.since_s)}"


_REASON = re.compile(r"vbp optimize: (.+) since (\S+)")


def mark_of(service: Json | None) -> Mark | None:
    """Return None unless we disabled the service. One that was forced down is no longer ours."""
    if not service or service["status"] != "disabled" or service["forced_down"]:
        return None
    match = _REASON.fullmatch(service["disabled_reason"] or "")
    try:
        return Mark(PowerState(match[1]), unix_time(match[2])) if match else None
    except ValueError:
        return None


def services(api: Api, **filters: str) -> dict[str, Json]:
    """The compute services by host. A cell that is down is left out: the others still need room."""
    listed = api.nova("/os-services", None, binary="nova-compute", **filters)["services"]
    return with_our_reasons(api, {service["host"]: service for service in listed})


def with_our_reasons(api: Api, listed: Mapping[str, Json]) -> dict[str, Json]:
    """Return Nova's services by host, with our reason where Masakari has overwritten it."""
    result, doubtful = dict(listed), failed_in_masakari(listed)
    notes = _NOTES.read(api) if doubtful else {}
    for host in doubtful:
        ours = {**listed[host], "disabled_reason": notes.get(listed[host]["id"])}
        if (mark := mark_of(ours)) and not _was_used_since(api, host, mark.since_s):
            result[host] = {**ours, "vbp_overwritten": True}
    return result


def is_overwritten(service: Json) -> bool:
    return "vbp_overwritten" in service


def failed_in_masakari(listed: Mapping[str, Json]) -> list[str]:
    return sorted(
        h for h, each in listed.items() if each.get("disabled_reason") in masakari.REASONS
    )


def _was_used_since(api: Api, host: str, since_s: float) -> bool:
    """An operator may have enabled it unseen. If it then failed, it must not be switched on."""
    if api.nova("/servers", all_tenants=1, host=host, limit=1)["servers"]:
        return True
    left = api.migrations(source_compute=host, **{"changes-since": time_stamp(since_s)})
    return any(unix_time(migration["created_at"]) > since_s + 1 for migration in left)


def service_of(api: Api, host: str) -> Json | None:
    return services(api, host=host).get(host)


def note_marks(api: Api, listed: Iterable[Json]) -> None:
    """Copy the reasons of our hosts to the notes, and delete the copies for the other hosts."""
    marks = {service["id"]: mark_of(service) for service in listed}
    _note(api, {key: str(mark) if mark else None for key, mark in marks.items()})


def note_ha_owed(api: Api, service: Json, is_owed: bool) -> None:
    """Note that a host is on maintenance in Masakari only because vbp parks or patches it."""
    _note(api, {_ha_key(service): service["host"] if is_owed else None})


def enabled_without_ha(api: Api, listed: Mapping[str, Json]) -> list[str]:
    return sorted(h for h in hosts_owed_ha(api, listed) if listed[h]["status"] == "enabled")


def hosts_owed_ha(api: Api, listed: Mapping[str, Json]) -> set[str]:
    notes = _NOTES.read(api)
    return {host for host, service in listed.items() if _ha_key(service) in notes}


def _ha_key(service: Json) -> str:
    return f"{service['id']} on maintenance"


def _note(api: Api, wanted: Mapping[str, str | None]) -> None:
    with _notes_lock:
        notes = _NOTES.read(api)
        if changes := {key: text for key, text in wanted.items() if notes.get(key) != text}:
            _NOTES.write(api, changes)


# Nova has no conditional update. Each of these looks again just before it writes, and returns
# False if the host is no longer ours to change. ``vbp maintain`` uses them with its own reason.


def disable(api: Api, host: str, mark: Mark | str) -> bool:
    service = service_of(api, host)
    if not service or service["status"] != "enabled" or service["forced_down"]:
        return False
    return _put(api, service, status="disabled", disabled_reason=str(mark))


def change_mark(
    api: Api, host: str, mark: Mark | str, is_ours: Callable[[Json], object] = mark_of
) -> bool:
    service = service_of(api, host)
    if not service or not is_ours(service):
        return False
    return _put(api, service, status="disabled", disabled_reason=str(mark))


def restore_reason(api: Api, host: str) -> bool:
    service = service_of(api, host)
    if not service or not is_overwritten(service):
        return False
    return _put(api, service, status="disabled", disabled_reason=service["disabled_reason"])


def enable(api: Api, host: str, is_ours: Callable[[Json], object] = mark_of) -> bool:
    service = service_of(api, host)
    if not service or not is_ours(service):
        return False
    return _put(api, service, status="enabled")


def _put(api: Api, service: Json, **body: str) -> bool:
    api.request("compute", "PUT", f"/os-services/{service['id']}", body)
    return True
