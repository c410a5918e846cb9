"""Where the cloud keeps its state, its ports, and its configuration files."""

from __future__ import annotations

import json
import pathlib
import random
import secrets
import socket
import string
import sys

REPOSITORY = pathlib.Path(__file__).resolve().parents[2]
STATE = REPOSITORY / ".cloud"
DEBIAN, PIDS = STATE / "debian", STATE / "pids"
DATA, ETC, LOGS = STATE / "data", STATE / "etc", STATE / "logs"
CLOUDS_YAML = STATE / "clouds.yaml"
BIN = pathlib.Path(sys.executable).parent

CLOUD_NAME = "vbp"
COMPUTES = [f"compute-{number}" for number in range(1, 9)]
HOST_VCPUS, HOST_RAM_GB, HOST_DISK_GB = 48, 128, 2000
LIBVIRT_COMPUTES = COMPUTES[:3]
LIBVIRT_HOST_RAM_MB = 384

_LISTENERS = "mariadb epmd erlang rabbitmq keystone glance placement nova network".split()  # noqa: SIM905
_TEMPLATES = pathlib.Path(__file__).with_name("etc")
_SETTINGS = ETC / "settings.json"


def configure(driver: str) -> None:
    """Choose ports and a password, and write the control plane's configuration files."""
    chosen = {
        f"{name}_port": str(port) for name, port in zip(_LISTENERS, free_ports(len(_LISTENERS)))
    }
    chosen.update(password="p" + secrets.token_hex(12), data=str(DATA), venv=sys.prefix)
    chosen.update(driver=driver, more_filters="NUMATopologyFilter," if driver == "libvirt" else "")
    _SETTINGS.write_text(json.dumps(chosen))
    render(CLOUDS_YAML, "clouds.yaml")
    render(ETC / "rabbitmq.conf", "rabbitmq.conf")
    render(ETC / "init.sql", "init.sql")
    render(ETC / "keystone.conf", "keystone.conf")
    render(ETC / "glance-api.conf", "glance.conf", "authtoken.conf")
    render(ETC / "placement.conf", "placement.conf", "authtoken.conf")
    render(ETC / "nova.conf", "nova.conf", "nova-control.conf", "authtoken.conf")


def configure_fake_compute(host: str) -> None:
    (DATA / host / "instances").mkdir(parents=True)
    render(ETC / f"{host}.conf", "nova.conf", "nova-compute.conf", "nova-fake.conf", host=host)


def settings() -> dict[str, str]:
    return json.loads(_SETTINGS.read_text())


def has_libvirt() -> bool:
    """Whether the cloud that was started last runs real guests."""
    return settings().get("driver") == "libvirt"


def computes() -> list[str]:
    return LIBVIRT_COMPUTES if has_libvirt() else COMPUTES


def port(listener: str) -> int:
    return int(settings()[f"{listener}_port"])


def url(listener: str) -> str:
    return f"http://127.0.0.1:{port(listener)}"


def render(target: pathlib.Path, *templates: str, **more: object) -> None:
    text = "\n".join((_TEMPLATES / name).read_text() for name in templates)
    target.write_text(string.Template(text).substitute(settings(), **more))


def free_ports(count: int) -> list[int]:
    # Below the ephemeral range, so that no outgoing connection takes one before its server starts.
    free = []
    for number in range(random.randrange(20_000, 30_000), 32_768):
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", number))
            except OSError:
                continue
        free.append(number)
        if len(free) == count:
            return free
    raise OSError("too few free ports on 127.0.0.1")
