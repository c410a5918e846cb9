"""OpenStack's APIs, as JSON. Only this file imports openstacksdk."""

from __future__ import annotations

import concurrent.futures
import contextlib
import copy
import datetime
import functools
import re
import time
import urllib.parse
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Json = dict[str, Any]
_Item = TypeVar("_Item")
_Read = TypeVar("_Read")

# From 2.68 (Stein) on, a live migration cannot be forced past the scheduler.
_MICROVERSIONS = {"compute": "2.68", "placement": "1.18"}
# Services that a cloud may lack, with the version to add if the catalog's URL has none.
_OPTIONAL_VERSIONS = {"network": "v2.0", "block-storage": "v3", "instance-ha": "v1"}
_TIMEOUT_S = 120
# Longer rides out more of an outage; shorter tells someone who waits that the cloud is down.
_PATIENCE_S = 5.0
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 0.5, 10.0
# More reads at once shorten a snapshot, and take more of the API's workers from tenants.
_PARALLEL_READS = 8


class CloudError(Exception):
    """A request failed. ``status`` is its HTTP status, if there was a reply."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class ApiOutage(CloudError):
    """The API did not answer, or could not: the same request may succeed later."""


class Incomplete(CloudError):
    """The cloud's lists contradict each other, or leave something out."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the cloud cannot be read completely: {cause}")


class Api:
    """Reads are repeated through an outage, for ``patience_s``. Writes are sent once."""

    def __init__(self, cloud: str | None, connection: Any = None) -> None:
        """Log in to a cloud of clouds.yaml or, without a name, as the OS_* variables say.

        A caller who has an openstacksdk ``connection`` already gives that instead.
        """
        import openstack

        self.patience_s, self._cloud = _PATIENCE_S, cloud
        with _translated("cannot log in to the cloud"):
            connection = connection or openstack.connect(cloud=cloud, app_name="vbp")
            self._connection = connection
            connection.session.timeout = connection.session.timeout or _TIMEOUT_S
            connection.authorize()
            self._proxies = {service: getattr(connection, service) for service in _MICROVERSIONS}
            endpoint = self._proxies["compute"].get_endpoint_data()
        self.newest_compute_version: tuple[int, ...] = endpoint.max_microversion or ()
        # The same through each of the catalog's interfaces.
        self.cloud_id = f"{endpoint.service_id or endpoint.url} {endpoint.region_name}"

    def log_in_again(self) -> None:
        """Read clouds.yaml again. The SDK renews tokens only with the credentials it first read."""
        new = Api(self._cloud)
        if new.cloud_id != self.cloud_id:
            raise CloudError("the new credentials are for another cloud or region")
        self._connection, self._proxies = new._connection, new._proxies

    def without_patience(self) -> Api:
        """Return the same login, for reads that fail at once in an outage."""
        impatient = copy.copy(self)
        impatient.patience_s = 0
        return impatient

    @property
    def user_id(self) -> str:
        """It is "" for a login without Keystone."""
        with _translated("cannot log in to the cloud"):
            return self._connection.session.get_user_id() or ""

    def request(
        self,
        service: str,
        method: str,
        path: str,
        body: Json | None = None,
        version: str | None = None,
    ) -> Json:
        deadline, pause = time.monotonic() + self.patience_s, _FIRST_RETRY_S
        while True:
            try:
                return self._send(service, method, path, body, version or _MICROVERSIONS[service])
            except ApiOutage:
                if method != "GET" or time.monotonic() + pause > deadline:
                    raise
            time.sleep(pause)
            pause = min(2 * pause, _SLOWEST_RETRY_S)

    def nova(self, path: str, version: str | None = None, **query: object) -> Json:
        suffix = f"?{urllib.parse.urlencode(query)}" if query else ""
        return self.request("compute", "GET", path + suffix, version=version)

    def placement(self, path: str) -> Json:
        return self.request("placement", "GET", path)

    def image(self, uuid: str) -> Json:
        """Glance's record of an image. Glance is optional, so an outage is not waited for."""
        return self._send("image", "GET", f"/images/{urllib.parse.quote(uuid)}", None, None)

    def has_service(self, service: str) -> bool:
        return self._optional_url(service) is not None

    def optional(self, service: str, method: str, path: str, body: Json | None = None) -> Json:
        """Send one request to a service that the cloud may lack. Without it, the reply is empty."""
        from openstack import exceptions

        if not (url := self._optional_url(service)):
            return {}
        with _translated(f"{method} {path.partition('?')[0]} ({service})"):
            session = self._connection.session
            reply = session.request(url + path, method, json=body, raise_exc=False)
            exceptions.raise_from_response(reply)
            return reply.json() if reply.content else {}

    def optional_list(self, service: str, path: str, key: str) -> list[Json]:
        """The list is empty if the cloud lacks the service, or the service lacks the path."""
        items: list[Json] = []
        page = path
        while reply := unless_missing(functools.partial(self.optional, service, "GET", page)):
            items += reply[key]
            if not reply[key] or all(to["rel"] != "next" for to in reply.get(f"{key}_links", ())):
                break
            last, page = page, f"{path}{'&' if '?' in path else '?'}marker={items[-1]['id']}"
            if page == last:
                raise Incomplete(f"the pages of {path} go round in a circle")
        return items

    def compute_services(self) -> dict[str, Json]:
        # From 2.69 on, a cell that is down is not left out.
        version = "2.69" if self.newest_compute_version >= (2, 69) else None
        services = self.nova("/os-services", version, binary="nova-compute")["services"]
        for service in services:
            if service["status"] == "UNKNOWN":
                raise Incomplete(f"the cell of {service['host']} does not answer")
        return {service["host"]: service for service in services}

    def aggregates(self) -> list[Json]:
        return self.nova("/os-aggregates")["aggregates"]

    def migrations(self, **filters: Any) -> list[Json]:
        """The newest first. Those of deleted servers are gone."""
        return list(self.pages("/os-migrations", "migrations", **filters))

    def server_groups(self) -> list[Json]:
        """The groups of all projects. Nova cuts this list short without saying so."""
        pages = list(self._server_group_pages())
        if len(pages) > 1:
            # Pages go by offset, so a deletion between two of them hides another group.
            pages += self._server_group_pages()
        return list({group["id"]: group for page in pages for group in page}.values())

    def pages(
        self, path: str, key: str, version: str | None = None, **query: object
    ) -> Iterator[Json]:
        """Yield a list's items, holding one page at a time."""
        markers = set()
        while True:
            reply = self.nova(path, version, **query)
            yield from reply[key]
            links = [
                link["href"] for link in reply.get(f"{key}_links", ()) if link["rel"] == "next"
            ]
            if not links:
                return
            # Only a link's marker is used: behind a proxy, its address is often wrong.
            marker = urllib.parse.parse_qs(urllib.parse.urlsplit(links[0]).query)["marker"][0]
            if marker in markers:
                raise Incomplete(f"the pages of {path} go round in a circle")
            markers.add(marker)
            query["marker"] = marker

    def _server_group_pages(self) -> Iterator[list[Json]]:
        seen: set[str] = set()
        while True:
            page = self.nova("/os-server-groups", all_projects=1, offset=len(seen))["server_groups"]
            if all(group["id"] in seen for group in page):
                return
            seen.update(group["id"] for group in page)
            yield page

    def _optional_url(self, service: str) -> str | None:
        import keystoneauth1.exceptions

        config = self._connection.config
        unless_absent = contextlib.suppress(keystoneauth1.exceptions.EndpointNotFound)
        with _translated(f"cannot look up {service} in the catalog"), unless_absent:
            url = config.get_endpoint(service) or self._connection.session.get_endpoint(
                service_type=service,
                interface=config.get_interface(service),
                region_name=config.get_region_name(service),
            )
            if url:
                has_version = re.search(r"/v\d", urllib.parse.urlsplit(url).path)
                return url.rstrip("/") + ("" if has_version else f"/{_OPTIONAL_VERSIONS[service]}")
        return None

    def _send(
        self, service: str, method: str, path: str, body: Json | None, version: str | None
    ) -> Json:
        from openstack import exceptions

        with _translated(f"{method} {path.partition('?')[0]} ({service})"):
            proxy = self._proxies.get(service) or getattr(self._connection, service)
            reply = proxy.request(path, method, json=body, microversion=version, connect_retries=0)
            exceptions.raise_from_response(reply)
            return reply.json() if reply.content else {}


def unless_missing(read: Callable[[], _Read]) -> _Read | None:
    """Return None for what does not exist, or no longer does."""
    try:
        return read()
    except CloudError as error:
        if error.status == 404:
            return None
        raise


def read_each(read: Callable[[_Item], _Read], items: Iterable[_Item]) -> Iterator[_Read]:
    """As ``map``, with several reads under way."""
    pool = concurrent.futures.ThreadPoolExecutor(_PARALLEL_READS)
    try:
        yield from pool.map(read, items)
    finally:
        pool.shutdown(cancel_futures=True)


def unix_time(stamp: str) -> float:
    """Nova's times are in UTC, with or without a Z."""
    moment = datetime.datetime.fromisoformat(stamp.removesuffix("Z"))
    return moment.replace(tzinfo=moment.tzinfo or datetime.timezone.utc).timestamp()


def time_stamp(unix_s: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(max(unix_s, 0)))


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
        # Keystone's own errors, as when a token is renewed, have the second name.
        status = getattr(error, "status_code", None) or getattr(error, "http_status", None)
        if isinstance(error, keystoneauth1.exceptions.NotFound):
            status = 401  # Keystone's answer to an application credential that was deleted
        cause = getattr(error, "details", None) or error
        advice = " This command needs an administrator's credentials." if status == 403 else ""
        no_answer = (
            keystoneauth1.exceptions.ConnectionError,
            keystoneauth1.exceptions.DiscoveryFailure,
            openstack.exceptions.ServiceDiscoveryException,
        )
        # A failed login comes wrapped in the SDK's plainest exception.
        is_wrapped = type(error) is openstack.exceptions.SDKException
        is_cut_off = isinstance(error.__context__ if is_wrapped else error, no_answer)
        is_outage = is_cut_off or status in (429, 500, 502, 503, 504)
        raise (ApiOutage if is_outage else CloudError)(
            f"{doing}: {cause}{advice}", status
        ) from error
