"""``vbp consolidate``: plan live migrations that empty hosts."""

from __future__ import annotations

import argparse
import difflib

from vbp_scheduler import errors, migration, remedies
from vbp_scheduler.cli import arguments, interrupt, output
from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration.settings import MoveCost
from vbp_scheduler.results.consolidate import ConsolidateResult

TIME_LIMIT_S = 50.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Plan live migrations that empty as many hosts as possible, with few moves, and say which "
        "hosts may then be switched off. "
        "The host column of the VMs' table says where each runs now. No cloud is changed."
    )
    parser.epilog = (
        "Example: vbp consolidate --hosts hosts.csv --vms vms.csv --format json -o plan.json"
    )
    parser.add_argument(
        "--max-moves",
        metavar="N",
        type=arguments.whole_number,
        help="Empty as many hosts as is possible with at most N migrations. By default there is no "
        "limit, but the last few hosts stay in use if emptying them takes too many moves.",
    )
    parser.add_argument(
        "--rearrange",
        action="store_true",
        help="Also move VMs between hosts that stay in use. This can free more hosts, and the "
        "order of the moves then matters.",
    )
    parser.add_argument(
        "--drain",
        metavar="HOST",
        action="append",
        default=[],
        help="Empty this host, and make only the moves that this needs. This may be repeated.",
    )
    parser.add_argument(
        "--cold-migrate",
        action="store_true",
        help="Also move stopped VMs, by cold migration. They stay stopped.",
    )
    parser.add_argument(
        "--move-locked", action="store_true", help="Also move locked VMs. They stay locked."
    )
    arguments.add_failures(parser)
    parser.add_argument(
        "--move-cost",
        choices=[cost.value for cost in MoveCost],
        default=MoveCost.COUNT.value,
        type=str.lower,
        help="Make the fewest moves (count), or copy the least RAM (ram). The default is count.",
    )
    parser.add_argument(
        "--break-soft-groups",
        action="store_true",
        help="Allow moves that put members of a soft-anti-affinity group on one host, or that "
        "separate members of a soft-affinity group.",
    )
    arguments.add_cost(parser)
    arguments.add_ceilings(parser)
    arguments.add_search(parser, TIME_LIMIT_S)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory = arguments.read_tables(args)
    _check(args, inventory)
    drained = sorted({_host(inventory, name, args.hosts) for name in args.drain})
    allowed = {"cold_migrate": args.cold_migrate, "move_locked": args.move_locked}
    inventory = stay_reasons.allow_moves(inventory, drained=drained, **allowed)
    budget = arguments.budget(args, inventory)
    with interrupt.at_once():
        plan = migration.consolidate(
            inventory,
            budget,
            args.max_moves,
            args.seed,
            failures=args.failures,
            drain=drained,
            rearrange=args.rearrange,
            move_cost=MoveCost(args.move_cost),
            break_soft_groups=args.break_soft_groups,
        )
        was_cut = budget.expired or budget.was_cut
        trials = remedies.for_plan(inventory, plan, budget)
    return output.emit(args, ConsolidateResult(inventory, plan, was_cut, trials, **allowed))


def _check(args: argparse.Namespace, inventory: Inventory) -> None:
    if 0 < len(inventory.vms.waiting) == len(inventory.vms.names):
        raise errors.BadInput(
            "no VM has a host: fill in the host column, or place them with 'vbp pack'", args.vms
        )
    if args.move_cost == MoveCost.RAM and all(r.name != "MEMORY_MB" for r in inventory.resources):
        raise errors.BadInput("--move-cost ram needs a ram_mb or ram_gb column", args.vms)


def _host(inventory: Inventory, name: str, path: str) -> int:
    if name in inventory.hosts.names:
        return inventory.hosts.names.index(name)
    longer = [host for host in inventory.hosts.names if host.startswith(f"{name}.")]
    close = longer or difflib.get_close_matches(name, inventory.hosts.names, n=1)
    hint = f"; did you mean {errors.quote(close[0])}?" if close else ""
    if "," in name:
        hint = "; give --drain once for each host"
    raise errors.BadInput(f"--drain: there is no host {errors.quote(name)}{hint}", path)
