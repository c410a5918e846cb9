"""``python -m tools.cloud.power on|off HOST``: the power switch of a compute."""

import argparse

from tools.cloud import layout, libvirt_host, processes, services


def switch_on(host: str) -> None:
    if layout.has_libvirt():
        libvirt_host.switch_on(host)
    if not processes.family(host):
        services.start_compute(host)


def switch_off(host: str) -> None:
    processes.stop(host)
    if layout.has_libvirt():
        libvirt_host.switch_off(host)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("on", "off"))
    parser.add_argument("host", choices=layout.computes())
    args = parser.parse_args()
    (switch_on if args.action == "on" else switch_off)(args.host)
