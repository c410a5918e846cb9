"""``vbp snapshot``: write a cloud's hosts and VMs as tables."""

from __future__ import annotations

import argparse
import logging
import sys
import time

from vbp_scheduler.cli import arguments, cloud_login, progress
from vbp_scheduler.errors import BadInput, name_some
from vbp_scheduler.formats import table_writer
from vbp_scheduler.openstack import api, snapshot
from vbp_scheduler.openstack.snapshot import history
from vbp_scheduler.prometheus import load
from vbp_scheduler.prometheus.access import Access
from vbp_scheduler.prometheus.client import PrometheusError
from vbp_scheduler.results import hosts_on
from vbp_scheduler.results.render import as_text

LOG = logging.getLogger(__name__)

_DAY_S, _LOAD_DAYS = 86_400, 7.0
# The flags that begin with --prometheus-, each with its argument.
_PROMETHEUS_FLAGS = {
    "query": (
        "PROMQL",
        "Use this query, and not the usual exporters. It must give the CPUs in use, with the "
        "server's id in a label.",
    ),
    "user": ("NAME", "Log in as this user, by basic authentication."),
    "password-file": ("FILE", "Read that user's password from this file."),
    "token-file": ("FILE", "Log in with the bearer token in this file."),
    "ca-file": ("FILE", "Check Prometheus's certificate against the CAs in this file."),
    "cert-file": ("FILE", "Show this client certificate."),
    "key-file": ("FILE", "Read that certificate's key from this file."),
}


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
    group = parser.add_argument_group("measured load")
    group.add_argument(
        "--prometheus",
        metavar="URL",
        dest="prometheus_url",
        help="Also write load.csv, with the CPUs that each server had in use. This Prometheus must "
        "scrape a libvirt exporter or Ceilometer.",
    )
    group.add_argument(
        "--load-days",
        metavar="DAYS",
        type=arguments.days,
        help=f"Read the load of this many days. The default is {_LOAD_DAYS:g}, or --history if "
        f"that is more.",
    )
    for name, (metavar, text) in _PROMETHEUS_FLAGS.items():
        group.add_argument(f"--prometheus-{name}", metavar=metavar, default="", help=text)


def run(args: argparse.Namespace) -> int:
    key, access = args.failure_domain, _prometheus_access(args)
    with cloud_login.session(args) as cloud:
        taken = snapshot.take(cloud, args.history, progress.ProgressBar, args.exempt_tag, key)
    hosts, vms, workload = taken.inventory.hosts, taken.inventory.vms, taken.workload
    if not hosts.names:
        raise BadInput("the cloud has no compute nodes")
    if key and not any(hosts.failure_domains):
        raise BadInput(f"--failure-domain: {'; '.join(taken.domain_faults)}")
    inventories = [taken.inventory, *([workload.inventory] if workload else [])]
    measured = _read_load(args, access, load.servers_of(*inventories)) if access else None
    if measured:
        inventories = list(map(measured.attached_to, inventories))
    paths = table_writer.write(args.folder, *inventories)
    for warning in taken.warnings:
        LOG.warning("%s", as_text.printable(warning))
    if workload and not workload.deleted:
        LOG.warning(
            "Nova shows no server that was deleted in this period. If its database is archived, "
            "the SQL in the manual (docs/tasks/see-the-saving.rst) finds them"
        )
    if measured:
        _warn_of_missing_load(measured, taken)
    facts = [
        ("Hosts", len(hosts.names)),
        ("Hosts that take no new VMs", int((~hosts.enabled).sum())),
        *((parked.label, parked.shown) for parked in hosts_on.parked(taken.inventory)),
        ("VMs", len(vms.names)),
        ("VMs marked to stay", len(taken.staying)),
        *(_history_facts(workload) if workload else ()),
        *(_load_facts(measured, taken) if measured else ()),
        ("Written", ", ".join(paths)),
    ]
    sys.stdout.writelines(as_text.facts(facts))
    return 0


def _prometheus_access(args: argparse.Namespace) -> Access | None:
    if args.prometheus_url is not None:
        return Access.of(args)
    for flag in ("load-days", *(f"prometheus-{name}" for name in _PROMETHEUS_FLAGS)):
        if getattr(args, flag.replace("-", "_")):
            raise BadInput(f"--{flag} needs --prometheus")
    return None


def _read_load(
    args: argparse.Namespace, access: Access, servers: list[load.Server]
) -> load.Load | None:
    if not servers:
        LOG.warning("the cloud has no servers, so load.csv is not written")
        return None
    now_s, days = time.time(), args.load_days or max(_LOAD_DAYS, args.history or 0)
    since_s = now_s - days * _DAY_S
    try:
        return load.read(
            access, args.prometheus_query, servers, since_s, now_s, progress.ProgressBar
        )
    except PrometheusError as error:
        raise BadInput(f"{error}. Nothing was written") from None


def _without_load(measured: load.Load, taken: snapshot.Snapshot) -> list[str]:
    servers = load.servers_of(taken.inventory)
    return [server.name for server in servers if server.id not in measured.measured_until_s]


def _warn_of_missing_load(measured: load.Load, taken: snapshot.Snapshot) -> None:
    if names := _without_load(measured, taken):
        LOG.warning(
            "Prometheus has no data for %s of %s servers, so plans will estimate their load: %s",
            f"{len(names):,}",
            f"{len(load.servers_of(taken.inventory)):,}",
            as_text.printable(name_some(names)),
        )
    if fault := measured.why_stale(taken.servers.values(), time.time()):
        LOG.warning("%s", fault)
    if len(measured.samples.times_s) * load.STEP_S < _DAY_S:
        LOG.warning("load.csv covers less than a day, so it may lack the daily peaks")


def _load_facts(measured: load.Load, taken: snapshot.Snapshot) -> list[tuple[str, object]]:
    first_s, last_s = measured.samples.times_s[[0, -1]].tolist()
    return [
        ("Load from", ", ".join(measured.sources)),
        ("Load samples", f"{api.time_stamp(first_s)} to {api.time_stamp(last_s)}"),
        ("Servers without load data", len(_without_load(measured, taken))),
    ]


def _history_facts(workload: history.Workload) -> list[tuple[str, object]]:
    first_s = workload.first_deletion_s
    return [
        ("Servers in the workload", len(workload.inventory.vms.names)),
        ("Of those, deleted", workload.deleted),
        ("Oldest deletion seen", "none" if first_s is None else api.time_stamp(first_s)),
        ("Left out, since they never ran", workload.never_ran),
    ]
