"""Say what is left on the hosts that a plan was to empty, and what would move it."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from vbp_scheduler.errors import name_some
from vbp_scheduler.openstack import names, nodes, occupancy
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.openstack.apply import migration, waiting
from vbp_scheduler.openstack.apply.plan_file import MovePlan
from vbp_scheduler.openstack.servers import Server

_REMEDY_OF_STATUS = {
    "SUSPENDED": "resume it, or have it stopped, and plan again",
    "ERROR": "repair or delete it, and plan again",
    "RESCUE": "unrescue it, and plan again",
    "SHELVED": "offload it",
    "VERIFY_RESIZE": "confirm or revert its resize",
}


class Remains(NamedTuple):
    summary: str
    servers: Sequence[str] = ()  # a sentence for each, with its state and the remedy


def on(
    api: Api,
    known: dict[str, nodes.ComputeNode],
    hosts: list[str],
    plan: MovePlan,
    planned: Container[str],
) -> Iterator[tuple[str, Remains | None]]:
    """Yield each host with what is on it, or with None if it is empty.

    ``planned`` has the ids of the servers that the plan moves.
    """
    outage = None
    for host in hosts:
        if host not in known:
            yield host, Remains("the cloud has no such host")
            continue
        try:
            yield (
                host,
                outage or _describe(_occupants_after_deletions(api, known[host]), plan, planned),
            )
        except CloudError as error:
            unread = Remains(f"it could not be read: {error}")
            outage = unread if isinstance(error, ApiOutage) else None
            yield host, unread


def _occupants_after_deletions(api: Api, node: nodes.ComputeNode) -> occupancy.Occupants:
    def has_no_deletions() -> bool:
        seen.append(occupancy.occupants(api, node))
        return not any(server.task == "deleting" for server in seen[-1].servers)

    seen: list[occupancy.Occupants] = []
    waiting.finish(waiting.until(has_no_deletions, migration.CLEAN_UP_S))
    return seen[-1]


def _describe(
    occupants: occupancy.Occupants, plan: MovePlan, planned: Container[str]
) -> Remains | None:
    if present := sorted(occupants.servers, key=lambda server: server.name):
        return Remains(
            f"it has {name_some([server.name for server in present])}",
            [
                f"{names.with_id(server.name, server.id)} is {_state(server)}; "
                f"{_remedy(server, plan, server.id in planned)}"
                for server in present
            ],
        )
    moved = sorted(record["instance_uuid"] for record in occupants.migrations)
    if not moved:
        return None
    return Remains(
        f"the migration of {name_some(moved)} still holds room there: it is under way, is not "
        "confirmed, or has left its server in ERROR"
    )


def _state(server: Server) -> str:
    status = {"SHUTOFF": "stopped", "SUSPENDED": "suspended"}.get(server.status, server.status)
    return status + f" ({server.task})" * bool(server.task) + " and locked" * server.locked


def _remedy(server: Server, plan: MovePlan, is_planned: bool) -> str:
    if server.task or server.status == "BUILD":
        return "wait until that has ended"
    if server.status in _REMEDY_OF_STATUS:
        return _REMEDY_OF_STATUS[server.status]
    flags = ["--cold-migrate"] * (server.is_stopped and not plan.cold_migrate)
    flags += ["--move-locked"] * (server.locked and not plan.move_locked)
    if flags:
        return f"to move it, plan again with {' and '.join(flags)}"
    if is_planned:
        return "its move was not made, so run this again or make a new plan"
    if reason := plan.staying.get(server.name) or plan.staying.get(
        names.with_id(server.name, server.id)
    ):
        return f"the plan leaves it there, because {reason}"
    return "the plan does not move it, so take a new snapshot and plan again"
