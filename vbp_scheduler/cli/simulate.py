"""``vbp simulate``: replay a workload under the plugin's ranking and under its rivals."""

from __future__ import annotations

import argparse
import dataclasses

from vbp_scheduler import options
from vbp_scheduler.cli import arguments, output, progress
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import reading
from vbp_scheduler.optimization import options as optimize_options
from vbp_scheduler.optimization.settings import Settings
from vbp_scheduler.results.simulate import SimulateResult
from vbp_scheduler.simulation import replay
from vbp_scheduler.simulation.comparison import Comparison


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Replay arrivals, departures and bursts, and compare how many hosts each policy needs. "
        "The vbp policy is the code that the Nova plugin runs."
    )
    parser.epilog = "Example: vbp simulate --hosts hosts.csv --vms trace.csv.gz --report run.html"
    parser.add_argument(
        "--policy", choices=replay.POLICIES, help="run only this one (default: all, side by side)"
    )
    parser.add_argument(
        "--until",
        metavar="S",
        type=arguments.seconds,
        help="count host-hours up to this time (default: the last departure, or the last "
        "arrival if some VM stays)",
    )
    parser.add_argument(
        "--expected-peak-load",
        metavar="SHARE",
        type=_share,
        help="the highest share of the fleet's scarcest resource that will be in use, such as "
        "0.65: the vbp policy then keeps only the room for large flavors that this takes",
    )
    arguments.add_cost(parser)
    _add_optimizing(parser)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def _add_optimizing(parser: argparse.ArgumentParser) -> None:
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


def run(args: argparse.Namespace) -> int:
    inventory = arguments.read_tables(args, reading.Use.REPLAY)
    comparison = Comparison(inventory, args.until, progress.ProgressBar)
    comparison.run(args.policy, _optimize_settings(args), args.expected_peak_load)
    return output.emit(args, SimulateResult(comparison))


def _optimize_settings(args: argparse.Namespace) -> Settings | None:
    if args.optimize_every is None:
        if args.config_file or args.park or args.wake_time:
            raise BadInput("--config-file, --park and --wake-time need --optimize-every")
        return None
    configured = optimize_options.load(args.config_file)
    return dataclasses.replace(
        configured,
        interval=args.optimize_every,
        park=args.park or configured.park,
        wake_time=args.wake_time or configured.wake_time,
    )


def _share(text: str) -> float:
    try:
        return options.PEAK_LOAD(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0.01 to 1") from None
