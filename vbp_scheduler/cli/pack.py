"""``vbp pack``: place VMs on as few hosts as possible."""

from __future__ import annotations

import argparse

from vbp_scheduler import solvers
from vbp_scheduler.cli import arguments, interrupt, output
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.pack import pack_inventory
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import benchmark_files, reading
from vbp_scheduler.results.pack import PackResult

_FOR_TABLES = ("load", "max_load", "max_fill", "max_project_share", "allocation_ratio", "kwh_price")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Place as many VMs as possible, on as few hosts as possible. "
        "With --cost, use the cheapest hosts instead. A VM that has a host stays there."
    )
    parser.epilog = "Example: vbp pack --hosts hosts.csv --vms vms.csv --report plan.html"
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="Pack this .vbp or .vmp file, instead of --hosts and --vms.",
    )
    parser.add_argument(
        "--solver",
        metavar="NAME",
        default=solvers.DEFAULT,
        help="Use this algorithm: auto, packing-vectors, quadratic, ilp, first-fit, or one that "
        "another package adds. The default is auto.",
    )
    arguments.add_search(parser, solvers.DEFAULT_SECONDS)
    arguments.add_cost(parser)
    arguments.add_kwh_price(parser)
    arguments.add_ceilings(parser)
    arguments.add_tables(parser, required=False)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory = _read(args)
    try:
        solver = solvers.load(args.solver)
    except solvers.UnknownSolver as error:
        raise BadInput(str(error)) from None
    with interrupt.at_once():
        packed = pack_inventory(inventory, solver, arguments.budget(args, inventory), args.seed)
    result = PackResult(inventory, packed, args.solver, args.kwh_price, bool(args.file))
    return output.emit(args, result)


def _read(args: argparse.Namespace) -> Inventory:
    if args.file and not (args.hosts or args.vms):
        if args.cost is not None:
            raise BadInput("--cost names a column of --hosts; these files have none", args.file)
        for option in _FOR_TABLES:
            if getattr(args, option):
                raise BadInput(f"--{option.replace('_', '-')} needs --hosts and --vms", args.file)
        arguments.protect_inputs(args, args.file)
        return benchmark_files.read(args.file, args.encoding)
    if args.hosts and args.vms and not args.file:
        return arguments.read_tables(args, reading.Use.PLACE)
    raise BadInput("give either a .vbp or .vmp file, or both --hosts and --vms")
