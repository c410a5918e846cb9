"""``vbp simulate --optimize-every``: its options, and what it adds to the result."""

from __future__ import annotations

import argparse
import dataclasses

from vbp_scheduler import model
from vbp_scheduler.cli import arguments
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import BadInput
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.settings import Settings
from vbp_scheduler.report import content, markup
from vbp_scheduler.simulation import outcome
from vbp_scheduler.simulation.trace import Trace

COLUMNS = {
    "powered_host_hours": "Powered hours",
    "powered_kwh": "Powered kWh",
    "migrations": "Migrations",
    "ram_copied_gb": "RAM copied (GB)",
    "wakes": "Wakes",
}
_TERMS = {
    "Powered hours": "The time that hosts were not parked, added up. A host counts while it wakes.",
    "Wakes": "How often a parked host was switched on.",
}
_MB_PER_GB = 1024
# Each takes a millisecond or far more, so beyond this a slip of the unit would look like a hang.
_MOST_ROUNDS = 1_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("continuous optimization")
    group.add_argument(
        "--optimize-every",
        metavar="S",
        type=arguments.seconds,
        help="also run the decisions of 'vbp optimize', with a round of migrations this often",
    )
    group.add_argument(
        "--config-file",
        metavar="vbp.conf",
        action="append",
        default=[],
        help="the settings of 'vbp optimize' (default: its defaults)",
    )
    group.add_argument(
        "--park", action="store_true", help="switch idle hosts off, as 'park = true' does"
    )
    group.add_argument(
        "--wake-time",
        metavar="S",
        type=arguments.seconds,
        help=f"how long a parked host takes to wake (default: wake_time, {Settings.wake_time:g})",
    )


def settings(args: argparse.Namespace, trace: Trace) -> Settings | None:
    if args.optimize_every is None:
        if args.config_file or args.park or args.wake_time:
            raise BadInput("--config-file, --park and --wake-time need --optimize-every")
        return None
    read = options.load(args.config_file)
    chosen = dataclasses.replace(
        read,
        interval=args.optimize_every,
        park=args.park or read.park,
        wake_time=args.wake_time or read.wake_time,
    )
    shortest = min(chosen.interval, chosen.review_interval) if chosen.park else chosen.interval
    span = max(trace.end_s, trace.times[-1]) - trace.begin_s
    if span / shortest > _MOST_ROUNDS:
        raise BadInput(
            f"the workload lasts {span:,.0f} s: too long for a round or a review every "
            f"{shortest:g} s"
        )
    return chosen


def columns(inventory: Inventory) -> dict[str, str]:
    return {
        key: COLUMNS[key]
        for key in COLUMNS
        if key != "powered_kwh" or inventory.hosts.watts is not None
    }


def figures(ran: outcome.Outcome) -> dict[str, float]:
    moved = ran.optimized.vm.tolist() if ran.optimized else []
    totals = ran.inventory.vms.demand[moved].sum(axis=0).tolist()
    copied = {r.name: total / r.scale for r, total in zip(ran.inventory.resources, totals)}
    return {
        "powered_host_hours": round(ran.powered.host_hours, 6),
        **(
            {}
            if ran.inventory.hosts.watts is None
            else {"powered_kwh": _powered_kwh(ran, ran.inventory.hosts.watts)}
        ),
        "migrations": len(moved),
        "ram_copied_gb": copied.get("MEMORY_MB", 0.0) / _MB_PER_GB,
        "wakes": ran.optimized.wakes if ran.optimized else 0,
    }


def _powered_kwh(ran: outcome.Outcome, watts: model.Floats) -> float:
    all_on = watts.sum() * ran.powered.host_hours / len(watts)
    return round(
        float(ran.optimized.powered_watts.host_hours if ran.optimized else all_on) / 1000, 6
    )


def added_to(report: content.Report, name: str, ran: outcome.Outcome) -> content.Report:
    """Draw a policy's powered hosts beside those in use, and say what that took."""
    if not ran.optimized or not ran.trace.has_times:
        return report
    counted, hours = figures(ran), ran.powered.host_hours
    all_on = len(ran.inventory.hosts.names) * (ran.trace.end_s - ran.trace.begin_s) / 3600
    facts = [(COLUMNS[key], f"{value:,.0f}") for key, value in counted.items()]
    report = dataclasses.replace(
        report, facts=[*report.facts, *facts], terms={**report.terms, **_TERMS}
    )
    if not ran.powered.hosts.min() < len(ran.inventory.hosts.names):
        return report
    powered = content.Timeline(ran.powered.times, ran.powered.hosts)
    migrations = markup.counted(int(counted["migrations"]), "migration")
    return dataclasses.replace(
        report,
        timelines={**report.timelines, f"{name}, powered": powered},
        headline=f"With {name} and parking, hosts are powered for {hours:,.0f} hours instead of "
        f"{all_on:,.0f} ({1 - hours / all_on:.0%} less), with {migrations} and "
        f"{markup.counted(ran.refused, 'VM')} refused.",
    )


def moves(inventory: Inventory, made: outcome.Optimized) -> list[dict[str, object]]:
    vms, hosts = inventory.vms.names, inventory.hosts.names
    columns = (made.vm, made.source, made.destination, made.time_s)
    return [
        {"vm": vms[vm], "source": hosts[source], "destination": hosts[destination], "time_s": time}
        for vm, source, destination, time in zip(*(column.tolist() for column in columns))
    ]
