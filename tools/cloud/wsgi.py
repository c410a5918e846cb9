"""The WSGI applications that gunicorn serves."""

from __future__ import annotations

import importlib
import json
import sys
from collections.abc import Callable


def load(module: str) -> Callable:
    del sys.argv[1:]  # Keystone and Nova would parse gunicorn's arguments
    return importlib.import_module(module).application


def network(environ: dict, start_response: Callable) -> list[bytes]:
    """A stand-in for Neutron in which every list is empty. Nova cannot list servers without one."""
    collection = environ["PATH_INFO"].rstrip("/").rpartition("/")[2].replace("-", "_")
    if environ["REQUEST_METHOD"] != "GET":
        status, body = "501 Not Implemented", {"NeutronError": "this cloud has no networks"}
    elif collection in ("", "v2.0"):
        link = {"rel": "self", "href": f"http://{environ['HTTP_HOST']}/v2.0/"}
        status, body = (
            "200 OK",
            {"versions": [{"id": "v2.0", "status": "CURRENT", "links": [link]}]},
        )
    else:
        status, body = "200 OK", {collection: []}
    start_response(status, [("Content-Type", "application/json")])
    return [json.dumps(body).encode()]
