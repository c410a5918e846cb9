"""One live migration: ask for it, and wait until Nova has cleaned up after it."""

from __future__ import annotations

import time
from collections.abc import Callable

from vbp_scheduler.openstack import mobility, nodes
from vbp_scheduler.openstack.api import Api, CloudError, Json

_UNDER_WAY = {"accepted", "queued", "preparing", "running", "post-migrating"}
_FIRST_POLL_S, _SLOWEST_POLL_S = 0.5, 5.0
# A server is ACTIVE on its new host a little before Nova frees its room on the old one.
_CLEAN_UP_S = 120.0


class MoveFailed(Exception):
    """The cloud does not match the plan, or Nova did not carry out a move."""


def migrate(api: Api, uuid: str, destination: nodes.Node, timeout_s: float) -> None:
    """Nova's scheduler checks the destination with all of its filters, and claims the room."""
    action = {"os-migrateLive": {"host": destination.service_host, "block_migration": "auto"}}
    api.request("compute", "POST", f"/servers/{uuid}/action", action)
    server = settle(api, uuid, timeout_s)
    host, _ = nodes.place_of(server)
    if host != destination.service_host or server["status"] == "ERROR":
        raise MoveFailed(
            f"Nova did not move it; it is {server['status']} on {host}. {_explain(api, uuid)}"
        )


def settle(api: Api, uuid: str, timeout_s: float) -> Json:
    """Wait until no live migration of a server is under way, and return the server."""

    def server() -> Json:
        return api.nova(f"/servers/{uuid}")["server"]

    if not _wait(lambda: server().get(mobility.TASK) != "migrating", timeout_s):
        raise MoveFailed(f"its migration has not ended after {timeout_s:g} s; it may yet do so")
    # If the room is never freed, the check before a move that needs it will say so.
    _wait(lambda: _is_cleaned_up(api, uuid), min(timeout_s, _CLEAN_UP_S))
    return server()


def _is_cleaned_up(api: Api, uuid: str) -> bool:
    reply = api.nova("/os-migrations", instance_uuid=uuid, migration_type="live-migration")
    if not reply["migrations"]:
        return True
    latest = max(reply["migrations"], key=lambda found: (found["created_at"], found["id"]))
    return not (
        latest["status"] in _UNDER_WAY
        or api.placement(f"/allocations/{latest['uuid']}")["allocations"]
    )


def _wait(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline, pause = time.monotonic() + timeout_s, _FIRST_POLL_S
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
        pause = min(1.2 * pause, _SLOWEST_POLL_S)
    return True


def _explain(api: Api, uuid: str) -> str:
    path = f"/servers/{uuid}/os-instance-actions"
    try:
        actions = api.nova(path)["instanceActions"]  # the newest first
        request = next(a["request_id"] for a in actions if a["action"] == "live-migration")
        events = api.nova(f"{path}/{request}")["instanceAction"]["events"]
    except (CloudError, StopIteration):
        return "See Nova's logs."
    refused = any("select_destinations" in (event.get("traceback") or "") for event in events)
    cause = "The scheduler did not accept the destination. " if refused else ""
    return f"{cause}Nova's logs have more under {request}."
