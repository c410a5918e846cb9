"""Concurrent boots on ``make cloud``: the plugin beside stock Nova and Nova's stacking recipe.

This deletes every server of that cloud, and restarts its scheduler.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from tools.cloud import client, processes, services
from tools.cloud.boots import LOADS, POLICIES, measure, table


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--load", choices=LOADS, action="append", help="default: all")
    parser.add_argument("--policy", choices=POLICIES, action="append", help="default: all")
    parser.add_argument("--orders", type=int, default=1, help="how many orders of arrival to try")
    args = parser.parse_args(argv)
    if not processes.family("nova"):
        sys.exit("Start the cloud first: make cloud")
    cloud, outcomes = client.Client(), []
    for load in args.load or LOADS:
        for seed in range(args.orders):
            for policy in args.policy or POLICIES:
                cloud.clear()
                outcomes.append(measure(cloud, load, policy, seed))
    cloud.clear()
    services.restart_scheduler()
    sys.stdout.writelines(table(outcomes))


if __name__ == "__main__":
    main()
