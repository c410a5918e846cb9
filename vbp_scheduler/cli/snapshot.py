"""``vbp snapshot``: write a cloud's hosts and VMs as tables."""

from __future__ import annotations

import argparse
import collections
import logging
import sys
from collections.abc import Sequence

from vbp_scheduler.cli import cloud_login, output
from vbp_scheduler.formats import table_writer
from vbp_scheduler.formats.errors import BadInput
from vbp_scheduler.openstack import snapshot

LOG = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Write hosts.csv and vms.csv, with Placement's capacities and allocations, zones and "
        "server groups. Nothing in the cloud is changed."
    )
    parser.epilog = "Example: vbp snapshot --os-cloud production today/"
    parser.add_argument("folder", metavar="FOLDER", help="where to write; made if it is missing")
    cloud_login.add_argument(parser)


def run(args: argparse.Namespace) -> int:
    with cloud_login.session(args) as api:
        taken = snapshot.take(api)
    hosts, vms = taken.inventory.hosts, taken.inventory.vms
    if not hosts.names:
        raise BadInput("the cloud has no compute nodes")
    paths = table_writer.write(args.folder, taken.inventory)
    _warn(taken)
    facts = [
        ("Hosts", len(hosts.names)),
        ("Hosts that take no new VMs", int((~hosts.enabled).sum())),
        ("VMs", len(vms.names)),
        ("VMs marked to stay", len(taken.staying)),
        ("Written", ", ".join(paths)),
    ]
    sys.stdout.writelines(output.facts_text(facts))
    return 0


def _warn(taken: snapshot.Snapshot) -> None:
    by_reason = collections.defaultdict(list)
    for name, reason in taken.staying.items():
        by_reason[reason].append(name)
    for reason, vms in by_reason.items():
        LOG.warning("marked to stay, since it %s: %s", reason, _some(vms))
    if taken.constrained:
        LOG.warning(
            "the tables do not say which traits or aggregates a flavor asks for, so Nova may "
            "refuse to move: %s",
            _some(taken.constrained),
        )


def _some(vms: Sequence[str]) -> str:
    more = f" and {len(vms) - 3:,} more" if len(vms) > 3 else ""
    return ", ".join(map(output.printable, vms[:3])) + more
