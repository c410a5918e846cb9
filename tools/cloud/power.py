"""``python -m tools.cloud.power on|off HOST``: the power switch of a fake compute."""

import argparse

from tools.cloud import layout, processes, services


def switch_on(host: str) -> None:
    if not processes.family(host):
        services.start_compute(host)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("on", "off"))
    parser.add_argument("host", choices=layout.COMPUTES)
    args = parser.parse_args()
    (switch_on if args.action == "on" else processes.stop)(args.host)
