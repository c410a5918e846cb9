"""Masakari's record of each host. It restarts no server of a host that is on maintenance."""

from __future__ import annotations

import urllib.parse

from vbp_scheduler.openstack.api import Api, Json

# Its defaults for the reason with which it disables the compute service of a failed host.
REASONS = ("Masakari detected host failed.", "Masakari detected process failed.")
_SERVICE = "instance-ha"


def is_installed(api: Api) -> bool:
    return api.has_service(_SERVICE)


def hosts(api: Api, **filters: str) -> dict[str, Json]:
    """Return the hosts of all failover segments, by the URL path of each."""
    query = f"?{urllib.parse.urlencode(filters)}" if filters else ""
    records = {}
    for segment in api.optional_list(_SERVICE, "/segments", "segments"):
        path = f"/segments/{segment['uuid']}/hosts"
        for host in api.optional_list(_SERVICE, path + query, "hosts"):
            records[f"{path}/{host['uuid']}"] = host
    return records


def set_maintenance(api: Api, host: str, on_maintenance: bool) -> None:
    """Raises CloudError, also while Masakari recovers any host of the segment."""
    for path, record in hosts(api, name=host).items():
        if record["name"] == host and record["on_maintenance"] != on_maintenance:
            api.optional(_SERVICE, "PUT", path, {"host": {"on_maintenance": on_maintenance}})
