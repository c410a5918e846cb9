"""Lock a server for a moment, in such a way that a later run can tell the lock for ours.

The lock has no reason. Nova keeps that among the system metadata, so removing it would race with
the migration's own writes there, one of which says that the server is to stay stopped.
"""

from __future__ import annotations

import itertools

from vbp_scheduler.openstack import servers
from vbp_scheduler.openstack.api import Api

NO_LOCK = "none"


def prepare(api: Api, server_id: str) -> str:
    """Return the ticket by which ``release`` knows our lock: the latest action, and our user."""
    actions = servers.actions(api, server_id)
    return f"{actions[0]['request_id'] if actions else ''}/{api.user_id}"


def take(api: Api, server_id: str) -> None:
    api.request("compute", "POST", f"/servers/{server_id}/action", {"lock": None})


def release(api: Api, server_id: str, ticket: str) -> None:
    """Unlock a server only if our lock is all that has locked or unlocked it since the ticket."""
    if ticket == NO_LOCK:
        return
    request_id, _, user_id = ticket.partition("/")
    actions = servers.actions(api, server_id)
    since = itertools.takewhile(lambda action: action["request_id"] != request_id, actions)
    changes = [action for action in since if action["action"] in ("lock", "unlock")]
    is_only_lock = [change["action"] for change in changes] == ["lock"]
    if is_only_lock and user_id in ("", changes[0]["user_id"]):
        api.request("compute", "POST", f"/servers/{server_id}/action", {"unlock": None})
