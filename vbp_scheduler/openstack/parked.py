"""Disable a compute service with a reason that marks it as ours, and enable it again.

The reason is all that ``vbp optimize`` stores. Whoever changes it takes the host over.
"""

from __future__ import annotations

import enum
import re
from typing import NamedTuple

from vbp_scheduler.openstack.api import Api, Json, time_stamp, unix_time


class State(enum.Enum):
    PARKED = "parked"
    WAKING = "waking"
    FAILED = "failed to wake"


class Mark(NamedTuple):
    state: State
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
        return Mark(State(match[1]), unix_time(match[2])) if match else None
    except ValueError:
        return None


def services(api: Api, **filters: str) -> dict[str, Json]:
    """The compute services by host. A cell that is down is left out: the others still need room."""
    listed = api.nova("/os-services", None, binary="nova-compute", **filters)["services"]
    return {service["host"]: service for service in listed}


def service_of(api: Api, host: str) -> Json | None:
    return services(api, host=host).get(host)


# Nova has no conditional update. Each of these looks again just before it writes, and returns
# False if the host is no longer ours to change.


def disable(api: Api, host: str, mark: Mark) -> bool:
    service = service_of(api, host)
    if not service or service["status"] != "enabled" or service["forced_down"]:
        return False
    return _put(api, service, status="disabled", disabled_reason=str(mark))


def change_mark(api: Api, host: str, mark: Mark) -> bool:
    service = service_of(api, host)
    if not service or not mark_of(service):
        return False
    return _put(api, service, status="disabled", disabled_reason=str(mark))


def enable(api: Api, host: str) -> bool:
    service = service_of(api, host)
    if not service or not mark_of(service):
        return False
    return _put(api, service, status="enabled")


def _put(api: Api, service: Json, **body: str) -> bool:
    api.request("compute", "PUT", f"/os-services/{service['id']}", body)
    return True
