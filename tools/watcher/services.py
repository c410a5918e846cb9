"""Prepare and start Watcher's API, decision engine and applier."""

from __future__ import annotations

import pathlib
import socket
import string

import pymysql

from tools.cloud import catalog, layout, processes

SERVICE_TYPE = "infra-optim"
DECISION_ENGINE = "watcher-decision-engine"
_SERVICES = ("watcher-api", DECISION_ENGINE, "watcher-applier")
_CONF = layout.DATA / "watcher.conf"  # the services' home folder, where the API looks for it
_BIN = layout.STATE / "watcher-venv" / "bin"  # made by tools/watcher.mk
_TEMPLATES = (
    pathlib.Path(__file__).with_name("watcher.conf"),
    pathlib.Path(layout.__file__).with_name("etc") / "authtoken.conf",
)


def up() -> None:
    """Add Watcher to the running cloud, unless it is there."""
    if not processes.family("nova"):
        raise processes.CloudError("The cloud is not up. Start it with Watcher: make watcher")
    if not _CONF.exists():
        _prepare()
    for name in _SERVICES:
        if not processes.family(name):
            _start(name)
    for name in _SERVICES:
        _wait_for(name)


def forget_the_cloud() -> None:
    """Have Watcher read the cloud anew, for this one sends no notifications of its changes."""
    processes.stop(DECISION_ENGINE)
    _start(DECISION_ENGINE)
    _wait_for(DECISION_ENGINE)


def _prepare() -> None:
    settings = layout.settings()
    login = {"user": "openstack", "password": settings["password"]}
    with pymysql.connect(host="127.0.0.1", port=layout.port("mariadb"), **login) as database:
        database.cursor().execute("CREATE DATABASE watcher CHARACTER SET utf8")
    text = "\n".join(template.read_text() for template in _TEMPLATES)
    _CONF.write_text(string.Template(text).substitute(settings))
    manage = (_BIN / "watcher-db-manage", f"--config-file={_CONF}")
    processes.run("watcher-db-manage", *manage, "upgrade")
    identity = catalog.connect().identity
    identity.create_endpoint(
        service_id=identity.create_service(name="watcher", type=SERVICE_TYPE).id,
        interface="public",
        region_id="RegionOne",
        url=f"http://127.0.0.1:{_free_port()}",
    )


def _start(name: str) -> None:
    if name != "watcher-api":
        processes.start(name, _BIN / name, f"--config-file={_CONF}")
        return
    url = catalog.connect().session.get_endpoint(service_type=SERVICE_TYPE)
    processes.start(
        name,
        *(_BIN / "python", "-m", "gunicorn", "tools.cloud.wsgi:load('watcher.wsgi.api')"),
        f"--bind={url.removeprefix('http://')}",
        *("--timeout=0", "--no-control-socket"),
    )


def _wait_for(name: str) -> None:
    def is_ready() -> bool:
        family = processes.family(name)
        if name == "watcher-api":
            return any(link.status == "LISTEN" for p in family for link in p.net_connections())
        return any(layout.port("rabbitmq") in processes.peer_ports(p) for p in family)

    processes.wait_for(name, is_ready, needs=name)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
