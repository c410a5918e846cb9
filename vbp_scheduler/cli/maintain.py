"""``vbp maintain``: plan waves of maintenance. ``maintain_cloud`` carries them out."""

from __future__ import annotations

import argparse
import dataclasses
import math
from typing import NamedTuple

from vbp_scheduler import ceilings
from vbp_scheduler.cli import arguments, interrupt, maintain_cloud, output
from vbp_scheduler.cloud import host_selection
from vbp_scheduler.cloud.inventory import BARE_METAL, Inventory
from vbp_scheduler.errors import BadInput
from vbp_scheduler.migration.modes import waves
from vbp_scheduler.migration.modes.waves.schedule import Request
from vbp_scheduler.results.maintain import MaintainResult
from vbp_scheduler.results.maintain_time import Speeds

TIME_LIMIT_S = 50.0


class MaxDown(NamedTuple):
    hosts: int = 0
    share: float = 0.0

    def of(self, selected: int) -> int:
        """10% of 25 hosts are 2, and 10% of 5 are 1."""
        return self.hosts or max(math.floor(self.share * selected + 1e-9), 1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Plan rolling maintenance: the fewest waves of hosts that can be down together, with the "
        "migrations that empty each. With --run, also carry it out on a cloud. After a failure or "
        "a kill, the same command line resumes. The exit status is 0 if every host is planned or, "
        "with --run, patched, 1 if not or if you declined, and 2 for bad input."
    )
    parser.epilog = "Example: vbp maintain --os-cloud production --run ./patch-host --max-down 10%"
    parser.add_argument(
        "--only",
        metavar="HOSTS",
        action="append",
        default=[],
        help=f"Maintain only these hosts. The others still take VMs. {host_selection.HELP}",
    )
    parser.add_argument(
        "--max-down",
        metavar="N",
        type=_max_down,
        help="Put at most this many hosts in a wave, or this share of the hosts to maintain, such "
        "as 10%%. By default, a wave is as large as the room allows.",
    )
    parser.add_argument(
        "--wave-by",
        metavar="COLUMN",
        help="Keep each wave to the hosts with one value in this column, such as rack.",
    )
    arguments.add_failures(parser)
    arguments.add_mobility(parser)
    arguments.add_ceilings(parser)
    maintain_cloud.add_arguments(parser)
    _add_speeds(parser)
    arguments.add_search(parser, TIME_LIMIT_S)
    arguments.add_tables(parser, required=False)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    if maintain_cloud.is_asked_for(args):
        args = maintain_cloud.with_configured_ceilings(args)
        return maintain_cloud.run(args, request, domain_column(args) or "", speeds(args))
    if not (args.hosts and args.vms):
        raise BadInput("give --hosts and --vms, or --os-cloud (see 'vbp maintain --help')")
    inventory, asked = request(args, _read_tables(args))
    budget = arguments.budget(args, inventory)
    with interrupt.at_once():
        plan = waves.plan(inventory, asked, budget)
    return output.emit(args, MaintainResult(plan, budget.was_cut, speeds(args)))


def domain_column(args: argparse.Namespace) -> str | None:
    """Return the column that ``request`` expects in ``Hosts.failure_domains``."""
    if args.wave_by and args.failure_domain and args.wave_by != args.failure_domain:
        raise BadInput("--wave-by and --failure-domain must name the same column")
    return args.wave_by or args.failure_domain


def request(args: argparse.Namespace, inventory: Inventory) -> tuple[Inventory, Request]:
    """Return what the options ask for, and the inventory to plan it on."""
    hosts = inventory.hosts
    selected = host_selection.select(hosts, args.only, "--only", args.hosts)
    if not args.only:
        selected = [host for host, why in enumerate(hosts.unavailable) if why != BARE_METAL]
    if not args.failure_domain:  # --wave-by alone leaves hosts to fail one by one
        single = dataclasses.replace(hosts, failure_domains=(), failure_domain_name="")
        inventory = dataclasses.replace(inventory, hosts=single)
    return inventory, Request(
        selected,
        max_down=args.max_down.of(len(selected)) if args.max_down else None,
        racks=hosts.failure_domains if args.wave_by else (),
        failures=args.failures,
        cold_migrate=args.cold_migrate,
        move_locked=args.move_locked,
        break_soft_groups=args.break_soft_groups,
        seed=args.seed,
    )


def speeds(args: argparse.Namespace) -> Speeds:
    return Speeds(args.migration_gbps, args.host_minutes * 60, args.parallel)


def _read_tables(args: argparse.Namespace) -> Inventory:
    reading = argparse.Namespace(**{**vars(args), "failure_domain": domain_column(args)})
    try:
        inventory = arguments.read_tables(reading)
    except BadInput as error:
        if args.failure_domain or not args.wave_by:
            raise
        cause = error.cause.replace("--failure-domain", "--wave-by")
        raise BadInput(cause, error.file, error.row) from None
    arguments.require_running_vms(inventory, args.vms)
    return inventory


def _add_speeds(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how long it takes")
    group.add_argument(
        "--parallel",
        metavar="N",
        type=_at_least_one,
        default=Speeds.parallel,
        help="Run up to N migrations at once, each from a different host. The default is 1.",
    )
    group.add_argument(
        "--migration-gbps",
        metavar="N",
        type=_above_zero,
        default=Speeds.gbps,
        help="For the estimate, take a migration to copy this many gigabits a second. The default "
        "is %(default)g.",
    )
    group.add_argument(
        "--host-minutes",
        metavar="N",
        type=_above_zero,
        default=Speeds.host_s / 60,
        help="For the estimate, take a host to be out of service for this many minutes. The "
        "default is %(default)g.",
    )


def _max_down(text: str) -> MaxDown:
    try:
        if text.isdecimal() and int(text):
            return MaxDown(hosts=int(text))
        share = ceilings.parse_share(text)
        if share < 1 or "%" in text:  # "1.0" could mean one host or all
            return MaxDown(share=share)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a number of hosts above 0, or a share as 10% is"
    )


def _at_least_one(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def _above_zero(text: str) -> float:
    try:
        return arguments.seconds(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0") from None
