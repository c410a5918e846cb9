"""``python -m tools.cloud up|down|install-libvirt [--driver fake|libvirt]``."""

from __future__ import annotations

import argparse
import concurrent.futures
import shutil
import subprocess
import sys
import time

from tools.cloud import catalog, debian, layout, libvirt_host, power, processes, services

_READY = layout.DATA / "ready"
_STARTED = time.monotonic()


def up(driver: str) -> None:
    if driver == "libvirt":
        libvirt_host.check_machine()
    running = processes.names()
    is_up = _READY.exists() and running and all(map(processes.family, running))
    if not (is_up and layout.settings().get("driver") == driver):
        down()
        try:
            _build(driver)
        except BaseException:
            down()
            raise
    print(f"The cloud is up. To use it:\n  export OS_CLIENT_CONFIG_FILE={layout.CLOUDS_YAML}")
    print(f"  export OS_CLOUD={layout.CLOUD_NAME} PATH={layout.BIN}:$PATH")


def down() -> None:
    _READY.unlink(missing_ok=True)
    for name in processes.names():
        processes.stop(name)


def _build(driver: str) -> None:
    layout.STATE.mkdir(mode=0o700, exist_ok=True)  # it holds the password
    for folder in (layout.DATA, layout.ETC, layout.LOGS, layout.PIDS):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    _say("Fetching MariaDB and RabbitMQ")
    debian.install()
    layout.configure(driver)
    for host in layout.computes():
        (libvirt_host.configure if layout.has_libvirt() else layout.configure_fake_compute)(host)
    _say("Creating the databases")
    _start_stores()
    _say("Starting the control plane")
    _start_control_plane()
    _say(f"Starting {len(layout.computes())} computes")
    _start_computes()
    _READY.touch()
    _say("Done")


def _start_stores() -> None:
    services.start_rabbitmq()
    services.start_mariadb()
    steps = [
        services.prepare_nova,
        services.prepare_keystone,
        services.prepare_glance_and_placement,
    ]
    with concurrent.futures.ThreadPoolExecutor() as pool:
        for step in [pool.submit(step) for step in steps]:
            step.result()
    services.wait_for_port("rabbitmq")


def _start_control_plane() -> None:
    apis = ["keystone", "placement", "glance", "network", "nova"]
    for name in apis:
        services.start_api(name)
    services.wait_for_api("keystone")
    catalog.register()
    services.wait_for_api("placement")
    services.start_conductor()
    services.start_scheduler()
    for name in apis:
        services.wait_for_api(name)
    catalog.add_image_and_flavors()


def _start_computes() -> None:
    for host in layout.computes():
        power.switch_on(host)
    placement = catalog.connect().placement
    for host in layout.computes():
        query = f"/resource_providers?name={host}&resources=VCPU:1"
        processes.wait_for(
            f"{host} in Placement",
            lambda query=query: placement.get(query, microversion="1.4").json()[
                "resource_providers"
            ],
            needs=host,
        )
    services.nova_manage("cell_v2", "discover_hosts")
    services.wait_for_scheduler()


def _say(step: str) -> None:
    print(f"[{time.monotonic() - _STARTED:3.0f} s] {step}", flush=True)


def main() -> None:
    actions = {
        "up": lambda: up(args.driver),
        "down": down,
        "install-libvirt": debian.install_libvirt,
    }
    parser = argparse.ArgumentParser(prog="python -m tools.cloud")
    parser.add_argument("action", choices=actions)
    parser.add_argument("--driver", choices=("fake", "libvirt"), default="fake", help="for up")
    args = parser.parse_args()
    try:
        actions[args.action]()
    except processes.CloudError as error:
        sys.exit(str(error))
    except subprocess.CalledProcessError as error:
        sys.exit(f"{error}\n{error.stderr}")


if __name__ == "__main__":
    main()
