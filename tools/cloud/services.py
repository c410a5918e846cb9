"""How each service of the cloud is prepared and started."""

from __future__ import annotations

import getpass
import pathlib
import socket
import sys
import urllib.error
import urllib.request
from collections.abc import Container, Mapping
from typing import Any

from tools.cloud import debian, layout, libvirt_host, processes

_NOVA_CONF = layout.ETC / "nova.conf"
_APPLICATIONS = {
    "keystone": "load('keystone.wsgi.api')",
    "glance": "load('glance.wsgi.api')",
    "placement": "load('placement.wsgi.api')",
    "nova": "load('nova.wsgi.osapi_compute')",
    "network": "network",
}


def start_mariadb() -> None:
    # The socket's path is relative to the data folder, since its length is limited.
    common = ["--no-defaults", f"--datadir={layout.DATA}/mariadb", f"--user={getpass.getuser()}"]
    common += ["--skip-name-resolve", "--innodb-log-file-size=16M", "--innodb-use-native-aio=0"]
    processes.run("mariadb-install", "mariadb-install-db", *common, "--skip-test-db")
    processes.start(
        "mariadb",
        "mariadbd",
        *common,
        "--bind-address=127.0.0.1",
        f"--port={layout.port('mariadb')}",
        "--socket=socket",
        f"--init-file={layout.ETC}/init.sql",
        "--max-connections=1000",
        "--innodb-flush-log-at-trx-commit=0",
    )
    wait_for_port("mariadb")


def start_rabbitmq() -> None:
    processes.start("epmd", sys.executable, "-m", "tools.cloud.epmd")
    wait_for_port("epmd")
    environment = {
        "PATH": f"{debian.erlang_programs()}:/usr/bin:/bin",
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": layout.port("epmd"),
        # Also for the short-lived Erlang nodes that RabbitMQ starts.
        "ERL_AFLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
        "RABBITMQ_SERVER_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",
        "RABBITMQ_NODENAME": "rabbit@localhost",
        "RABBITMQ_DIST_PORT": layout.port("erlang"),
        "RABBITMQ_CONFIG_FILE": layout.ETC / "rabbitmq.conf",
        "RABBITMQ_CONF_ENV_FILE": layout.ETC / "rabbitmq-env.conf",
        "RABBITMQ_ADVANCED_CONFIG_FILE": layout.ETC / "rabbitmq-advanced.config",
        "RABBITMQ_ENABLED_PLUGINS_FILE": layout.DATA / "rabbitmq-plugins",
        "RABBITMQ_MNESIA_BASE": layout.DATA / "rabbitmq",
        "RABBITMQ_LOG_BASE": layout.LOGS,
    }
    processes.start("rabbitmq", debian.rabbitmq_server(), env=environment)


def prepare_keystone() -> None:
    owner = ["--keystone-user", getpass.getuser(), "--keystone-group", layout.DATA.group()]
    _manage("keystone", "keystone.conf", "db_sync")
    _manage("keystone", "keystone.conf", "fernet_setup", *owner)
    _manage("keystone", "keystone.conf", "credential_setup", *owner)
    _manage(
        "keystone",
        "keystone.conf",
        "bootstrap",
        f"--bootstrap-password={layout.settings()['password']}",
        f"--bootstrap-public-url={layout.url('keystone')}/v3",
        "--bootstrap-region-id=RegionOne",
    )


def prepare_glance_and_placement() -> None:
    _manage("glance", "glance-api.conf", "db_sync")
    _manage("placement", "placement.conf", "db", "sync")


def prepare_nova() -> None:
    nova_manage("api_db", "sync")
    nova_manage("cell_v2", "map_cell0")
    nova_manage("cell_v2", "create_cell", "--name=cell1")
    nova_manage("db", "sync")


def nova_manage(*arguments: str, ok: Container[int] = (0,)) -> None:
    _manage("nova", "nova.conf", *arguments, ok=ok)


def start_api(name: str, overrides: str = "") -> None:
    """Serve one API. ``overrides`` are more lines of nova.conf, for Nova's."""
    environment = {f"OS_{name.upper()}_CONFIG_DIR": layout.ETC}
    if name == "nova":
        files = [f"{sys.prefix}/etc/nova/api-paste.ini", *_nova_files("nova-api", overrides)]
        environment["OS_NOVA_CONFIG_FILES"] = ";".join(files)
    processes.start(
        name,
        *(sys.executable, "-m", "gunicorn", f"tools.cloud.wsgi:{_APPLICATIONS[name]}"),
        f"--bind=127.0.0.1:{layout.port(name)}",
        "--threads=8",
        "--limit-request-line=0",  # Nova asks for the ports of many servers in one URL
        "--timeout=0",
        "--keep-alive=0",  # a client that reuses a connection just as it is closed gets an error
        "--no-control-socket",
        env=environment,
    )


def restart_api(name: str, overrides: str = "") -> None:
    processes.stop(name)
    start_api(name, overrides)
    wait_for_api(name)


def start_conductor() -> None:
    processes.start("conductor", layout.BIN / "nova-conductor", f"--config-file={_NOVA_CONF}")


def start_scheduler(
    overrides: str = "", launcher: str | None = None, env: Mapping[str, object] | None = None
) -> None:
    """Start nova-scheduler, or the module that stands for it, with more lines of nova.conf."""
    command = [sys.executable, "-m", launcher] if launcher else [layout.BIN / "nova-scheduler"]
    files = [f"--config-file={name}" for name in _nova_files("scheduler", overrides)]
    processes.start("scheduler", *command, *files, env=env)


def restart_scheduler(overrides: str = "", workers: int = 2, **how: Any) -> None:
    processes.stop("scheduler")
    start_scheduler(_with_workers(overrides, workers), **how)
    wait_for_scheduler(workers)


def use_scheduler(overrides: str = "", workers: int = 2, **how: Any) -> None:
    """Restart the scheduler, unless it already runs with these settings."""
    running = _overrides_file("scheduler").read_text() if processes.family("scheduler") else None
    if running != _with_workers(overrides, workers):
        restart_scheduler(overrides, workers, **how)


def _with_workers(overrides: str, workers: int) -> str:
    return f"{overrides}\n[scheduler]\nworkers = {workers}\n"


def start_compute(host: str, overrides: str = "") -> None:
    """Start nova-compute, with more lines of nova.conf."""
    names = _nova_files(host, overrides, layout.ETC / f"{host}.conf")
    files = [f"--config-file={name}" for name in names]
    if layout.has_libvirt():
        libvirt_host.start(host, host, sys.executable, "-m", "tools.cloud.libvirt_compute", *files)
    else:
        processes.start(host, sys.executable, "-m", "tools.cloud.compute", *files)


def restart_compute(host: str, overrides: str = "") -> None:
    """Return once it takes requests."""
    processes.stop(host)
    log = processes.LogReader(host)
    start_compute(host, f"{overrides}\n[DEFAULT]\ndefault_log_levels = nova.service=DEBUG\n")
    processes.wait_for(host, lambda: log.find("Join ServiceGroup membership"), needs=host)


def wait_for_port(name: str) -> None:
    def accepts() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", layout.port(name))) == 0

    processes.wait_for(name, accepts, needs=name)


def wait_for_api(name: str) -> None:
    def answers() -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(layout.url(name), timeout=10).close()
        except urllib.error.HTTPError as error:
            return error.code < 500
        except OSError:
            return False
        return True

    processes.wait_for(name, answers, needs=name)


def wait_for_scheduler(workers: int = 2) -> None:
    """Wait until that many workers are connected to RabbitMQ."""

    def connected() -> bool:
        peers = [processes.peer_ports(process) for process in processes.family("scheduler")]
        return sum(layout.port("rabbitmq") in ports for ports in peers) >= workers

    processes.wait_for("the scheduler's workers", connected, needs="scheduler")


def _overrides_file(service: str) -> pathlib.Path:
    return layout.ETC / f"{service}-overrides.conf"


def _nova_files(service: str, overrides: str, base: pathlib.Path = _NOVA_CONF) -> list[str]:
    path = _overrides_file(service)
    path.write_text(overrides)
    return [str(base), str(path)]


def _manage(project: str, config: str, *arguments: str, ok: Container[int] = (0,)) -> None:
    program = f"{project}-manage"
    command = layout.BIN / program, f"--config-file={layout.ETC / config}", *arguments
    processes.run(program, *command, ok=ok)
