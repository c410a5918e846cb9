"""``vbp snapshot``: write a cloud's hosts and VMs as tables."""

from __future__ import annotations

import argparse
import logging
import sys

from vbp_scheduler.cli import arguments, cloud_login, progress
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import table_writer
from vbp_scheduler.openstack import api, snapshot
from vbp_scheduler.openstack.snapshot import history
from vbp_scheduler.results import hosts_on
from vbp_scheduler.results.render import as_text

LOG = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Write hosts.csv and vms.csv, with Placement's capacities and allocations, zones, traits "
        "and server groups. Nothing in the cloud is changed."
    )
    parser.epilog = "Example: vbp snapshot --os-cloud production --history 30 today/"
    parser.add_argument(
        "folder",
        metavar="FOLDER",
        help="Write the tables into this folder, which is made if it is missing.",
    )
    cloud_login.add_argument(parser)
    parser.add_argument(
        "--history",
        metavar="DAYS",
        type=arguments.days,
        help="Also write workload.csv for 'vbp simulate'. It has the servers that ran in the last "
        "DAYS days, deleted ones included.",
    )
    parser.add_argument(
        "--exempt-tag",
        metavar="TAG",
        default=snapshot.EXEMPT_TAG,
        help="Mark servers with this tag as exempt: they move only when their host is drained. The "
        "default is %(default)s.",
    )
    parser.add_argument(
        "--failure-domain",
        metavar="KEY",
        default="",
        help="Add a column KEY to hosts.csv, such as rack, with the value that each host's "
        "aggregates have for that key in their metadata.",
    )


def run(args: argparse.Namespace) -> int:
    key = args.failure_domain
    with cloud_login.session(args) as cloud:
        taken = snapshot.take(cloud, args.history, progress.ProgressBar, args.exempt_tag, key)
    hosts, vms, workload = taken.inventory.hosts, taken.inventory.vms, taken.workload
    if not hosts.names:
        raise BadInput("the cloud has no compute nodes")
    if key and not any(hosts.failure_domains):
        raise BadInput(f"--failure-domain: {'; '.join(taken.domain_faults)}")
    paths = table_writer.write(
        args.folder, taken.inventory, workload.inventory if workload else None
    )
    for warning in taken.warnings:
        LOG.warning("%s", as_text.printable(warning))
    if workload and not workload.deleted:
        LOG.warning(
            "Nova shows no server that was deleted in this period. If its database is archived, "
            "the SQL in the manual (docs/tasks/see-the-saving.rst) finds them"
        )
    facts = [
        ("Hosts", len(hosts.names)),
        ("Hosts that take no new VMs", int((~hosts.enabled).sum())),
        *((parked.label, parked.shown) for parked in hosts_on.parked(taken.inventory)),
        ("VMs", len(vms.names)),
        ("VMs marked to stay", len(taken.staying)),
        *(_history_facts(workload) if workload else ()),
        ("Written", ", ".join(paths)),
    ]
    sys.stdout.writelines(as_text.facts(facts))
    return 0


def _history_facts(workload: history.Workload) -> list[tuple[str, object]]:
    first_s = workload.first_deletion_s
    return [
        ("Servers in the workload", len(workload.inventory.vms.names)),
        ("Of those, deleted", workload.deleted),
        ("Oldest deletion seen", "none" if first_s is None else api.time_stamp(first_s)),
        ("Left out, since they never ran", workload.never_ran),
    ]
