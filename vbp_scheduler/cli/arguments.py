"""Options that several subcommands share."""

from __future__ import annotations

import argparse
import math
import os
import time
from collections.abc import Callable
from typing import Any

from vbp_scheduler import ceilings
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import BadInput, Path
from vbp_scheduler.formats import reading, tables
from vbp_scheduler.formats.forms import workbook
from vbp_scheduler.solvers.budget import Budget

# What a command takes besides its search, on an ordinary core.
_STARTING_S, _READING_S_PER_VM, _PRINTING_S_PER_VM = 0.5, 2e-6, 2e-6
_READING_S_PER_SAMPLE, _PRINTING_S_PER_SAMPLE = 1e-7, 3e-8
_HIGHEST_PRICE = 1e9  # of a kWh, in any currency


def add_tables(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "--hosts",
        metavar="H.csv",
        required=required,
        help="Read the hosts from this table, which has columns such as name, vcpus, ram_gb, "
        "disk_gb, count, zone, physical_cpus and watts. It may be CSV, JSON, a table that the "
        "openstack client printed, or BOOK.xlsx[:SHEET].",
    )
    group.add_argument(
        "--vms",
        metavar="V.csv",
        required=required,
        help="Read the VMs from this table. It gives sizes as the table of hosts does, and may "
        "have the columns host, group, policy, project, cpu_used, start_s, lifetime_s and burst.",
    )
    group.add_argument(
        "--allocation-ratio",
        metavar="COLUMN=N,...",
        type=_argument(reading.parse_allocation_ratios),
        action=_Merge,
        default={},
        help="Multiply the hosts' capacity, as in vcpus=4,ram_gb=1.5, for a table that gives their "
        "physical sizes. A snapshot already includes Nova's ratios.",
    )
    group.add_argument(
        "--column",
        metavar="HEADING=NAME",
        action="append",
        default=[],
        help="Read the column HEADING as NAME, such as vcpus, or ignore it if NAME is left out. "
        "Put hosts: or vms: before HEADING to mean only one table. This may be repeated.",
    )
    group.add_argument(
        "--date-order",
        choices=("dmy", "mdy"),
        help="Say whether a date such as 01/02/2026 has the day (dmy) or the month (mdy) first. "
        "This is needed only if no other date shows it.",
    )
    group.add_argument(
        "--encoding",
        metavar="NAME",
        type=_encoding,
        help="Read files that are not UTF-8 or UTF-16 in this encoding. The default is cp1252.",
    )


def add_cost(parser: argparse.ArgumentParser) -> None:
    """``read_tables`` then puts the column in ``hosts.cost``."""
    parser.add_argument(
        "--cost",
        metavar="COLUMN",
        help="Minimise the sum of this column, such as watts, over the hosts in use, instead of "
        "their number.",
    )


def add_kwh_price(parser: argparse.ArgumentParser) -> None:
    """``read_tables`` then requires the hosts' watts."""
    parser.add_argument(
        "--kwh-price",
        metavar="PRICE",
        type=_price,
        help="Give the saving in money too, at this price of a kWh, such as 0.25, in any currency. "
        "The hosts need a watts column.",
    )


def add_ceilings(parser: argparse.ArgumentParser, fill_only: bool = False) -> None:
    """``read_tables`` then puts the load and ``inventory.ceilings`` in the inventory."""
    group = parser.add_argument_group("how far to pack")
    group.add_argument(
        "--max-fill",
        metavar="SHARE",
        type=_argument(ceilings.MaxFill.parse),
        help="Book at most this share of each host, such as 0.9, or of some resources, as in "
        "vcpus=0.5,ram_gb=0.9. By default, hosts are filled.",
    )
    if fill_only:
        return
    group.add_argument(
        "--load",
        metavar="FILE",
        help="Read measured CPU load from this table, which has time_s and then the CPUs in use of "
        "each VM, by name or id. It may be gzipped. The hosts need physical_cpus.",
    )
    group.add_argument(
        "--max-load",
        metavar="SHARE",
        type=_argument(ceilings.parse_share),
        help="Keep the 99th percentile of each host's measured load within this share of its "
        f"physical_cpus. The default is {ceilings.DEFAULT_MAX_LOAD:g}.",
    )
    group.add_argument(
        "--max-project-share",
        metavar="SHARE",
        type=_argument(ceilings.parse_share),
        help="Keep at most this share of a project's VMs, rounded up, on one host. The VMs need a "
        "project column. By default there is no limit.",
    )


def add_failure_domain(parser: argparse.ArgumentParser) -> None:
    """``read_tables`` then puts the column in ``hosts.failure_domains``."""
    parser.add_argument(
        "--failure-domain",
        metavar="COLUMN",
        help="Let the hosts with one value in this column, such as rack, fail together. Failover "
        "room is then kept for whole racks. By default, hosts fail one by one.",
    )


def add_failures(parser: argparse.ArgumentParser) -> None:
    """Add --failures and --failure-domain."""
    parser.add_argument(
        "--failures",
        metavar="N",
        type=whole_number,
        default=1,
        help="Keep room to restart the VMs of this many hosts, or failure domains, that fail at "
        "once. The default is 1.",
    )
    add_failure_domain(parser)


def add_mobility(parser: argparse.ArgumentParser) -> None:
    """Add the options that let more VMs move."""
    parser.add_argument(
        "--cold-migrate",
        action="store_true",
        help="Also move stopped VMs, by cold migration. They stay stopped.",
    )
    parser.add_argument(
        "--move-locked", action="store_true", help="Also move locked VMs. They stay locked."
    )
    parser.add_argument(
        "--break-soft-groups",
        action="store_true",
        help="Allow moves that put members of a soft-anti-affinity group on one host, or that "
        "separate members of a soft-affinity group.",
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=("table", "json", "csv"),
        default="table",
        type=str.lower,
        help="Print the result in this form. The default is table.",
    )
    group.add_argument(
        "--output",
        "-o",
        metavar="FILE",
        type=_writable,
        help="Write the result to this file instead of printing it. If the run fails, an existing "
        "file stays as it was.",
    )
    group.add_argument(
        "--report",
        metavar="FILE.html",
        type=_writable,
        help="Also draw the result on one self-contained web page.",
    )


def add_search(parser: argparse.ArgumentParser, time_limit: float) -> None:
    parser.add_argument(
        "--time-limit",
        metavar="S",
        type=seconds,
        default=time_limit,
        help="Stop after this many seconds, reading included, and give the best result so far. The "
        "default is %(default)g.",
    )
    parser.add_argument(
        "--seed",
        metavar="N",
        type=whole_number,
        default=0,
        help="Seed the search's random choices with this number. The default is 0.",
    )


def read_tables(args: argparse.Namespace, use: reading.Use = reading.Use.AS_THEY_RUN) -> Inventory:
    options = reading_options(args, use)
    protect_inputs(args, args.hosts, args.vms, *([options.load] if options.load else []))
    inventory = tables.read(args.hosts, args.vms, options)
    if getattr(args, "kwh_price", None) is not None and inventory.hosts.watts is None:
        raise BadInput("--kwh-price needs a watts column", args.hosts)
    return inventory


def require_running_vms(inventory: Inventory, path: Path) -> None:
    if 0 < len(inventory.vms.waiting) == len(inventory.vms.names):
        raise BadInput(
            "no VM has a host: fill in the host column, or place them with 'vbp pack'", path
        )


def reading_options(args: argparse.Namespace, use: reading.Use) -> reading.Options:
    given = vars(args)  # not every command has every option
    return reading.Options(
        encoding=args.encoding,
        cost=given.get("cost"),
        columns=args.column,
        date_order=args.date_order,
        use=use,
        load=given.get("load"),
        failure_domain=given.get("failure_domain"),
        allocation_ratios=args.allocation_ratio,
        max_load=given.get("max_load"),
        max_fill=given.get("max_fill") or ceilings.MaxFill(),
        max_project_share=given.get("max_project_share"),
    )


def protect_inputs(args: argparse.Namespace, *inputs: Path) -> None:
    """Refuse to write one file twice, or over a file that is read."""
    taken = {os.path.realpath(workbook.split(path)[0]) for path in inputs}
    for option in ("output", "report"):
        if path := getattr(args, option, None):
            if os.path.realpath(path) in taken and path != os.devnull:
                raise BadInput(f"--{option} would overwrite a file that this command uses", path)
            taken.add(os.path.realpath(path))


def time_left(args: argparse.Namespace) -> float:
    """Return what starting and reading have left of --time-limit."""
    return max(args.time_limit - (time.monotonic() - args.started), 0.0)


def budget(args: argparse.Namespace, inventory: Inventory) -> Budget:
    """Return what is left of --time-limit for a search, with time for printing set aside."""
    vms = len(inventory.vms.names)
    samples = inventory.cpu_samples.cpus.size if inventory.cpu_samples else 0
    starting = _STARTING_S + _READING_S_PER_VM * vms + _READING_S_PER_SAMPLE * samples
    printing = _PRINTING_S_PER_VM * vms + _PRINTING_S_PER_SAMPLE * samples
    planned = max(args.time_limit - starting - printing, args.time_limit / 10)
    return Budget(max(time_left(args) - printing, 0.0), planned=planned)


def seconds(text: str) -> float:
    return _duration(text, "seconds")


def days(text: str) -> float:
    return _duration(text, "days")


def _duration(text: str, unit: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of {unit} above 0")
    return value


def _price(text: str) -> float:
    try:
        price = float(text)
    except ValueError:
        price = math.nan
    if not 0 < price < _HIGHEST_PRICE:
        raise argparse.ArgumentTypeError(f"{text!r} is not a price above 0, such as 0.25")
    return price


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def _argument(parse: Callable[[str], object]) -> Callable[[str], object]:
    """argparse would replace the text of a ValueError with its own."""

    def checked(text: str) -> object:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


class _Merge(argparse.Action):
    """Let a repeated option add to its dictionary, and not replace it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        setattr(namespace, self.dest, {**getattr(namespace, self.dest), **values})


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{name!r} is not an encoding, as cp1251 is") from None
    return name


def _writable(path: str) -> str:
    """Find out before the work, not after it."""
    folder = os.path.dirname(os.path.realpath(path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise argparse.ArgumentTypeError(f"{path!r} is a folder, not a file")
    if not os.path.exists(path) and not os.path.isdir(folder):
        raise argparse.ArgumentTypeError(f"the folder of {path!r} does not exist")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise argparse.ArgumentTypeError(f"no permission to write {path!r}")
    return path
