"""Nova and Placement, as JSON. Only this file imports openstacksdk."""

from __future__ import annotations

import contextlib
import urllib.parse
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

# From 2.68 (Stein) on, a live migration cannot be forced past the scheduler.
_MICROVERSIONS = {"compute": "2.68", "placement": "1.14"}
_TIMEOUT_S = 120
_READ_RETRIES = 2


class CloudError(Exception):
    """A request failed. ``status`` is its HTTP status, if there was a reply."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Api:
    def __init__(self, cloud: str | None) -> None:
        """Log in to a cloud of clouds.yaml or, without a name, as the OS_* variables say."""
        import openstack

        with _translated("cannot log in to the cloud"):
            connection = openstack.connect(cloud=cloud, app_name="vbp")
            connection.session.timeout = connection.session.timeout or _TIMEOUT_S
            connection.authorize()
            self._proxies = {service: getattr(connection, service) for service in _MICROVERSIONS}

    def request(self, service: str, method: str, path: str, body: Json | None = None) -> Json:
        from openstack import exceptions

        retries = _READ_RETRIES if method == "GET" else 0
        with _translated(f"{method} {path.partition('?')[0]} ({service})"):
            reply = self._proxies[service].request(
                path,
                method,
                json=body,
                microversion=_MICROVERSIONS[service],
                connect_retries=retries,
                status_code_retries=retries,
                retriable_status_codes=[502, 503, 504],
            )
            exceptions.raise_from_response(reply)
            return reply.json() if reply.content else {}

    def nova(self, path: str, **query: object) -> Json:
        suffix = f"?{urllib.parse.urlencode(query)}" if query else ""
        return self.request("compute", "GET", path + suffix)

    def placement(self, path: str) -> Json:
        return self.request("placement", "GET", path)

    def servers(self, **filters: str) -> list[Json]:
        """The servers of all projects."""
        return self._pages("/servers/detail", "servers", all_tenants=1, **filters)

    def hypervisors(self) -> list[Json]:
        return self._pages("/os-hypervisors/detail", "hypervisors")

    def compute_services(self) -> dict[str, Json]:
        services = self.nova("/os-services", binary="nova-compute")["services"]
        return {service["host"]: service for service in services}

    def server_groups(self) -> list[Json]:
        """The groups of all projects. Nova cuts this list short without saying so."""
        groups: dict[str, Json] = {}
        while True:
            reply = self.nova("/os-server-groups", all_projects=1, offset=len(groups))
            new = {group["id"]: group for group in reply["server_groups"]}
            if new.keys() <= groups.keys():
                return list(groups.values())
            groups.update(new)

    def _pages(self, path: str, key: str, **query: object) -> list[Json]:
        # Only a link's marker is used: behind a proxy, its address is often wrong.
        items: dict[str, Json] = {}
        while True:
            reply = self.nova(path, **query)
            known = len(items)
            items.update((item["id"], item) for item in reply[key])
            links = [
                link["href"] for link in reply.get(f"{key}_links", ()) if link["rel"] == "next"
            ]
            if not links or len(items) == known:
                return list(items.values())
            next_query = urllib.parse.parse_qs(urllib.parse.urlsplit(links[0]).query)
            query["marker"] = next_query["marker"][0]


@contextlib.contextmanager
def _translated(doing: str) -> Iterator[None]:
    import keystoneauth1.exceptions
    import openstack.exceptions
    import yaml

    try:
        yield
    except (
        keystoneauth1.exceptions.ClientException,
        openstack.exceptions.SDKException,
        yaml.YAMLError,
        OSError,
        ValueError,
    ) as error:
        status = getattr(error, "status_code", None)
        cause = getattr(error, "details", None) or error
        advice = " This command needs an administrator's credentials." if status == 403 else ""
        raise CloudError(f"{doing}: {cause}{advice}", status) from error
