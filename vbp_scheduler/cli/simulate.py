"""``vbp simulate``: replay a workload under the plugin's ranking and under its rivals."""

from __future__ import annotations

import argparse
import dataclasses
import logging

from vbp_scheduler import options
from vbp_scheduler.cli import arguments, output, progress
from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import reading
from vbp_scheduler.optimization import exemptions
from vbp_scheduler.optimization import options as optimize_options
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.results.simulate import SimulateResult
from vbp_scheduler.simulation import replay
from vbp_scheduler.simulation.comparison import Comparison

LOG = logging.getLogger(__name__)

# The options that replace the settings of the same name in vbp.conf.
_OF_ROUNDS = ("failures", "rearrange", "park", "wake_time")
_OF_ANY_REPLAY = ("failure_domain", "max_load", "max_fill", "max_project_share")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Replay arrivals, departures and bursts, and compare how many hosts each policy needs. "
        "The vbp policy is the code that the Nova plugin runs."
    )
    parser.epilog = "Example: vbp simulate --hosts hosts.csv --vms trace.csv.gz --report run.html"
    parser.add_argument(
        "--policy",
        choices=replay.POLICIES,
        help="Run only this policy. By default, all are run and shown side by side.",
    )
    parser.add_argument(
        "--until",
        metavar="S",
        type=arguments.seconds,
        help="Count host-hours up to this time, in seconds. The default is the last departure, or "
        "the last arrival if some VM never leaves.",
    )
    parser.add_argument(
        "--expected-peak-load",
        metavar="SHARE",
        type=_share,
        help="Tell the vbp policy the highest share of the fleet's scarcest resource that will "
        "ever be in use, such as 0.65. It then keeps room only for the large flavors that it "
        "expects until the fleet is that full.",
    )
    arguments.add_cost(parser)
    arguments.add_kwh_price(parser)
    arguments.add_failure_domain(parser)
    arguments.add_ceilings(parser)
    _add_optimizing(parser)
    arguments.add_tables(parser)
    arguments.add_output(parser)


def _add_optimizing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("continuous optimization")
    group.add_argument(
        "--optimize-every",
        metavar="S",
        type=arguments.seconds,
        help="Also replay the decisions of 'vbp optimize', with a round of migrations every S "
        "seconds.",
    )
    group.add_argument(
        "--config-file",
        metavar="vbp.conf",
        action="append",
        default=[],
        help="Read the settings of 'vbp optimize' from this file. Without it, their defaults "
        "apply.",
    )
    group.add_argument(
        "--failures",
        metavar="N",
        type=arguments.whole_number,
        help="Keep room for this many hosts, or failure domains, to fail at once. The default is "
        f"the setting failures, or {OptimizeSettings.failures} without it.",
    )
    group.add_argument(
        "--rearrange",
        action="store_true",
        help="Let rounds also move VMs between hosts that stay, as 'rearrange = true' does.",
    )
    group.add_argument(
        "--park", action="store_true", help="Switch idle hosts off, as 'park = true' does."
    )
    group.add_argument(
        "--wake-time",
        metavar="S",
        type=arguments.seconds,
        help="Let a parked host take this many seconds to wake. The default is the setting "
        f"wake_time, or {OptimizeSettings.wake_time:g} without it.",
    )


def run(args: argparse.Namespace) -> int:
    optimize = _optimize_settings(args)
    if optimize:
        args.failure_domain = optimize.failure_domain or None
    inventory = arguments.read_tables(args, reading.Use.REPLAY)
    if optimize:
        inventory = dataclasses.replace(inventory, ceilings=optimize.ceilings)
        for warning in exemptions.unknown_in_tables(inventory, optimize):
            LOG.warning("%s", warning)
    comparison = Comparison(inventory, args.until, progress.ProgressBar)
    comparison.run(args.policy, optimize, args.expected_peak_load)
    return output.emit(args, SimulateResult(comparison, args.kwh_price))


def _optimize_settings(args: argparse.Namespace) -> OptimizeSettings | None:
    """Return the settings of the file, with those that the command line gives in their place."""
    given = {
        name: value
        for name in (*_OF_ROUNDS, *_OF_ANY_REPLAY)
        if (value := getattr(args, name)) is not None and value is not False
    }
    if args.optimize_every is None:
        if args.config_file or given.keys() & _OF_ROUNDS:
            flags = "--config-file, --failures, --rearrange, --park and --wake-time"
            raise BadInput(f"{flags} need --optimize-every")
        return None
    configured = optimize_options.load(args.config_file)
    return dataclasses.replace(configured, interval=args.optimize_every, **given)


def _share(text: str) -> float:
    try:
        return options.PEAK_LOAD(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0.01 to 1") from None
