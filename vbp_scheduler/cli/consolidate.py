"""``vbp consolidate``: plan live migrations that empty hosts."""

from __future__ import annotations

import argparse
import difflib
import logging

from vbp_scheduler import errors, migration
from vbp_scheduler.cli import arguments, consolidation_result, interrupt, output, remedies
from vbp_scheduler.cloud import explain, stay_reasons
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.migration import soft_groups
from vbp_scheduler.migration.settings import MoveCost
from vbp_scheduler.solvers.budget import Budget

LOG = logging.getLogger(__name__)

TIME_LIMIT_S = 50.0
# Of the planned work and of the time left, for finding out what --rearrange would gain.
_PREVIEW_WORK, _PREVIEW_TIME = 0.25, 0.7
_PREVIEW_STEP = 0.3  # of that work: with more spent, a step of the search may have been cut short
_REMEDY_SHARE = 0.5  # of the work and of the time left, for trying each thing that might help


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
        help="empty as many hosts as this many migrations can (default: no limit, but the last "
        "few hosts stay in use if they take too many)",
    )
    parser.add_argument(
        "--rearrange",
        action="store_true",
        help="also move VMs between hosts that stay; this frees more hosts, and the order of the "
        "moves then matters",
    )
    parser.add_argument(
        "--drain",
        metavar="HOST",
        action="append",
        default=[],
        help="empty this host, and move nothing that this does not need; may be repeated",
    )
    parser.add_argument(
        "--cold-migrate",
        action="store_true",
        help="also move stopped VMs, by cold migration; they stay stopped",
    )
    parser.add_argument(
        "--move-locked", action="store_true", help="also move locked VMs; they stay locked"
    )
    arguments.add_failures(parser)
    parser.add_argument(
        "--move-cost",
        choices=[cost.value for cost in MoveCost],
        default=MoveCost.COUNT.value,
        type=str.lower,
        help="make the fewest moves, or copy the least RAM (default: count)",
    )
    parser.add_argument(
        "--break-soft-groups",
        action="store_true",
        help="let soft anti-affinity members meet, and soft affinity members part",
    )
    arguments.add_cost(parser)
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
        had_no_time, was_cut = budget.expired, budget.was_cut

        def share() -> Budget:
            return budget.share(_REMEDY_SHARE).step(_REMEDY_SHARE)

        for_drain = remedies.wake_for_drain(inventory, plan, share())
        for_failover = remedies.wake_for_failover(
            inventory, plan.failover, share(), plan.host_of, drained
        )
        with_flags = (
            None if drained or had_no_time else remedies.with_flags(inventory, plan, share())
        )
        preview, ran_out = None, False
        if not (drained or args.rearrange or had_no_time):
            previewing = budget.share(_PREVIEW_TIME).step(_PREVIEW_WORK)
            preview = migration.by_rearranging(inventory, plan, previewing)
            ran_out = previewing.expired or previewing.work > _PREVIEW_STEP * previewing.planned
    staying = explain.staying(
        inventory,
        plan.host_of,
        drained,
        used_up_moves=args.max_moves if len(plan.moves) == args.max_moves else None,
        break_soft_groups=args.break_soft_groups,
        **allowed,
    )
    result = consolidation_result.Result(
        inventory,
        plan,
        preview,
        ran_out,
        staying,
        with_flags,
        **allowed,
    )
    _warn(result)
    remedies.warn(inventory, for_drain)
    remedies.warn(inventory, for_failover)
    if was_cut and (result.staying if drained else result.may_improve):
        LOG.warning("the time limit ended the search; a longer --time-limit may free more hosts")
    output.write_report(args, result.report)
    output.emit(args, table=result.table, document=result.document, csv=result.csv)
    return 1 if len(inventory.vms.waiting) or result.staying else 0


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


def _warn(result: consolidation_result.Result) -> None:
    inventory, plan = result.inventory, result.plan
    if len(hostless := inventory.vms.waiting):
        first = errors.quote(inventory.vms.names[hostless[0]])
        LOG.warning("VMs without a host are left out: %s in all, first %s", len(hostless), first)
    for vm, reason in result.staying.items():
        names = inventory.vms.names[vm], inventory.hosts.names[plan.host_of[vm]]
        LOG.warning("VM %s stays on %s: %s", *map(errors.quote, names), reason)
    if worse := soft_groups.made_worse(inventory, plan.host_of):
        LOG.warning("soft groups get worse: %s", errors.quote_some([group.name for group in worse]))
    if len(at_risk := plan.failover.at_risk):
        LOG.warning(
            "hosts at risk: if %s, not all VMs of %s could be restarted, %s",
            consolidation_result.failing(plan.failover.failures),
            errors.quote_some([inventory.hosts.names[host] for host in at_risk]),
            "on the hosts that are awake"
            if inventory.hosts.is_parked.any()
            else "even with every host on",
        )
    if not plan.failover.complete:
        LOG.warning(
            "the failover room was not proved in time, so every usable host stays on; "
            "give a longer --time-limit"
        )
