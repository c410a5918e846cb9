"""Let openstacksdk reach the cloud: the real HTTP APIs, without Keystone and without a socket."""

from __future__ import annotations

import json
import uuid
from collections.abc import Callable, Iterable
from typing import Any

import webob
import webob.exc
from wsgi_intercept import interceptor

from tools.nova_in_process import services


class Front:
    """A proxy before Nova's API that makes each caller an administrator.

    ``intercept`` may answer a request in Nova's place, as a proxy that is in trouble does.
    """

    def __init__(self, cloud: services.Services) -> None:
        self._cloud = cloud
        self._url = f"http://{uuid.uuid4()}.invalid:80"
        self.nova = cloud.api_fixture.app()
        self.intercept: Callable[[webob.Request], webob.Response | None] = lambda request: None
        route = interceptor.RequestsInterceptor(lambda: self._answer, url=self._url)
        route.install_intercept()
        cloud.addCleanup(route.uninstall_intercept)

    def clouds_yaml(self) -> str:
        entry = {
            "auth_type": "admin_token",
            "auth": {"endpoint": f"{self._url}/v2.1", "token": "admin"},
            "compute_endpoint_override": f"{self._url}/v2.1",
            "image_endpoint_override": f"{self._url}/image/v2",
            "placement_endpoint_override": self._cloud.placement_fixture.endpoint,
        }
        return json.dumps({"clouds": {"nova": entry}})

    def _answer(self, environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        request = webob.Request(environ)
        request.headers.update(
            {
                "X-Auth-User": "admin",
                "X-User-Id": "admin",
                "X-Auth-Project-Id": self._cloud.api.project_id,
                "X-Roles": "reader,member,admin",
            }
        )
        if request.path.startswith("/image"):
            return self._glance(request)(environ, start_response)
        return (self.intercept(request) or self.nova)(environ, start_response)

    def _glance(self, request: webob.Request) -> webob.Response:
        """A stand-in, with the images of Nova's fixture."""
        if "/images/" not in request.path:
            link = {"rel": "self", "href": f"{self._url}/image/v2/"}
            return webob.Response(
                json={"versions": [{"id": "v2.0", "status": "CURRENT", "links": [link]}]}
            )
        image = self._cloud.glance.images.get(request.path.rpartition("/")[2])
        if not image:
            return webob.exc.HTTPNotFound()
        return webob.Response(json={"disk_format": image["disk_format"], **image["properties"]})
