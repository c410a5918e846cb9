"""See what is left on the hosts that a plan was to empty."""

from __future__ import annotations

from collections.abc import Iterator

from vbp_scheduler.openstack import census, names, nodes
from vbp_scheduler.openstack.api import Api, CloudError, Outage
from vbp_scheduler.openstack.moving import migration, waiting


def on(api: Api, known: dict[str, nodes.Node], hosts: list[str]) -> Iterator[tuple[str, str]]:
    """Yield each host with what is on it, or with "" if it is empty."""
    outage = None
    for host in hosts:
        try:
            if host not in known:
                yield host, "the cloud has no such host"
            else:
                yield host, outage or _describe(_occupants_after_deletions(api, known[host]))
        except CloudError as error:
            yield host, f"it could not be read: {error}"
            if isinstance(error, Outage):
                outage = f"it could not be read: {error}"


def _occupants_after_deletions(api: Api, node: nodes.Node) -> census.Occupants:
    def has_settled() -> bool:
        seen.append(census.occupants(api, node))
        return not any(server.task == "deleting" for server in seen[-1].servers)

    seen: list[census.Occupants] = []
    waiting.finish(waiting.until(has_settled, migration.CLEAN_UP_S))
    return seen[-1]


def _describe(occupants: census.Occupants) -> str:
    if occupants.servers:
        return f"it has {names.some(sorted(server.name for server in occupants.servers))}"
    moved = sorted(record["instance_uuid"] for record in occupants.migrations)
    return f"the migration of {names.some(moved)} has not ended well" if moved else ""
