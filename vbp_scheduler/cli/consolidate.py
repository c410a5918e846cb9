"""``vbp consolidate``: plan live migrations that empty hosts."""

from __future__ import annotations

import argparse

from vbp_scheduler import errors, migration, remedies
from vbp_scheduler.cli import arguments, interrupt, output
from vbp_scheduler.cloud import host_selection, stay_reasons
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
        metavar="HOSTS",
        action="append",
        default=[],
        help=f"Empty these hosts, and make only the moves that this needs. {host_selection.HELP}",
    )
    arguments.add_mobility(parser)
    arguments.add_failures(parser)
    parser.add_argument(
        "--move-cost",
        choices=[cost.value for cost in MoveCost],
        default=MoveCost.COUNT.value,
        type=str.lower,
        help="Make the fewest moves (count), or copy the least RAM (ram). The default is count.",
    )
    arguments.add_cost(parser)
    arguments.add_kwh_price(parser)
    arguments.add_ceilings(parser)
    arguments.add_search(parser, TIME_LIMIT_S)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> int:
    inventory = arguments.read_tables(args)
    _check(args, inventory)
    drained = host_selection.select(inventory.hosts, args.drain, "--drain", args.hosts)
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
    result = ConsolidateResult(
        inventory, plan, was_cut, trials, kwh_price=args.kwh_price, **allowed
    )
    return output.emit(args, result)


def _check(args: argparse.Namespace, inventory: Inventory) -> None:
    arguments.require_running_vms(inventory, args.vms)
    if args.move_cost == MoveCost.RAM and all(r.name != "MEMORY_MB" for r in inventory.resources):
        raise errors.BadInput("--move-cost ram needs a ram_mb or ram_gb column", args.vms)
