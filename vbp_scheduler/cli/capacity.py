"""``vbp capacity``: how many more of each flavor fit, now and after consolidation."""

from __future__ import annotations

import argparse
import logging

from vbp_scheduler import errors, remedies
from vbp_scheduler.capacity import flavors as flavor_lists
from vbp_scheduler.capacity import outlook
from vbp_scheduler.cli import arguments, interrupt, output
from vbp_scheduler.cloud.inventory import Inventory, Vms
from vbp_scheduler.formats import flavor_table, reading
from vbp_scheduler.results.capacity import CapacityResult

LOG = logging.getLogger(__name__)

# The last count comes on top. With more, a large cloud is consolidated further, and answers later.
TIME_LIMIT_S = 15.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Count how many more VMs of each flavor fit with failover room kept, now and after "
        "consolidation, and name the hosts whose VMs could not all be restarted."
    )
    parser.epilog = "Example: vbp capacity --hosts hosts.csv --vms vms.csv --flavors flavors.csv"
    parser.add_argument(
        "--flavors",
        metavar="F.csv",
        help="Read the flavors from this file: a table with name, vcpus, ram_gb and so on, or the "
        f"output of 'openstack flavor list --long'. By default, the {flavor_lists.MOST} commonest "
        "flavors of the VMs are counted.",
    )
    arguments.add_failures(parser)
    arguments.add_ceilings(parser, fill_only=True)
    arguments.add_search(parser, TIME_LIMIT_S)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory, flavors = _read(args)
    budget = arguments.budget(args, inventory)
    with interrupt.at_once():
        counted = outlook.count(inventory, flavors, args.failures, budget, args.seed)
        wakings = remedies.for_cloud(counted.inventory, counted.now.failover)
    return output.emit(args, CapacityResult(counted, wakings))


def _read(args: argparse.Namespace) -> tuple[Inventory, Vms]:
    if args.flavors:
        arguments.protect_inputs(args, args.hosts, args.vms, args.flavors)
        options = arguments.reading_options(args, reading.Use.AS_THEY_RUN)
        return flavor_table.read(args.hosts, args.vms, args.flavors, options)
    inventory = arguments.read_tables(args)
    kinds = len(flavor_lists.in_use(inventory, most=None).names)
    if not kinds:
        raise errors.BadInput("there is no VM to take the flavors from: give --flavors", args.vms)
    if kinds > flavor_lists.MOST:
        counted = f"only the {flavor_lists.MOST} commonest are counted"
        LOG.warning("the VMs have %s flavors, and %s; --flavors names others", kinds, counted)
    return inventory, flavor_lists.in_use(inventory)
