"""``vbp apply``: carry out a consolidation plan on a cloud."""

from __future__ import annotations

import argparse
import collections
import logging
import sys
from collections.abc import Sequence

from vbp_scheduler.cli import arguments, cloud_login, question
from vbp_scheduler.openstack.apply import halt, in_flight, plan_file
from vbp_scheduler.openstack.apply.mover import (
    ApplyReport,
    ApplySettings,
    Mover,
    MoveResult,
    MoveState,
)
from vbp_scheduler.results.render import as_text

LOG = logging.getLogger(__name__)
STOPPED = 1
_NO_MOVES = "The plan has no moves."
_HALTED = "%s. Find the cause, repair the server, and then go on with --resume"
_REPAIRED = (
    "%s. That server is no longer broken, so apply goes on; vbp optimize does not, until you "
    "give --resume"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Migrate servers as a plan says, through Nova's scheduler, and see which hosts are "
        "empty then. Run it again to go on: moves that were made are skipped. The exit status "
        "is 0 if all moves were made and the plan's hosts are empty, 1 if not or if you declined, "
        "and 2 for bad input."
    )
    parser.epilog = "Example: vbp apply plan.json --os-cloud production"
    parser.add_argument(
        "plan",
        metavar="PLAN.json",
        help="Carry out this plan, which 'vbp consolidate --format json' wrote.",
    )
    cloud_login.add_argument(parser)
    parser.add_argument("--yes", action="store_true", help="Start without asking first.")
    parser.add_argument(
        "--keep-going",
        action="store_true",
        help="After a failed move, give up only the moves of that host, unless a server was "
        "damaged. By default, the first failure stops all moves.",
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="Go on although an earlier migration has damaged a server, and end the halt that this "
        "caused.",
    )
    parser.add_argument(
        "--parallel",
        type=_at_least_one,
        default=ApplySettings.parallel,
        metavar="N",
        help="Run up to N migrations at once, each from a different host. The default is "
        "%(default)s.",
    )
    parser.add_argument(
        "--timeout",
        type=arguments.seconds,
        default=ApplySettings.timeout_s,
        metavar="S",
        help="Wait this many seconds for one migration, and then leave it to Nova. The default is "
        "%(default)g.",
    )


def run(args: argparse.Namespace) -> int:
    plan = plan_file.read(args.plan)
    if not (plan.moves or plan.emptied_hosts or plan.drained_hosts or args.resume):
        print(_NO_MOVES)
        return 0
    with cloud_login.session(args) as api:
        damages = halt.damages(api.aggregates())
        # Whoever has repaired the server and runs this again has said that it may go on.
        accepted = [damage for damage in damages if args.resume or halt.is_repaired(api, damage)]
        settings = ApplySettings(args.timeout, args.keep_going, args.parallel, accepted=accepted)
        mover = Mover(api, plan, settings)
        states = [mover.state_at_start(step) for step in range(len(plan.moves))]
        to_do = [step for step, state in enumerate(states) if state is None]
        if to_do and accepted != damages:
            LOG.error(_HALTED, halt.describe(in_flight.follow_up(api) or damages))
            return STOPPED
        _show(plan.moves, states, mover)
        for host, count in (mover.left_behind() if to_do else {}).items():
            LOG.warning(
                "%s will not be empty: the plan does not move %d of its servers", host, count
            )
        if not to_do:
            print("Nothing to do: every move has been made." if states else _NO_MOVES)
        elif not (args.yes or _confirm(len(to_do), sum(map(mover.is_cold, to_do)))):
            print("Nothing was moved. To go on without being asked, add --yes.")
            return STOPPED
        if args.resume:
            halt.lift(api)
        elif accepted and to_do:
            LOG.warning(_REPAIRED, halt.describe(accepted))
    report = _carry_out(mover, states, args.keep_going)
    _show_hosts(report, plan.promises_hosts)
    if report.damages:
        level = logging.WARNING if report.succeeded else logging.ERROR
        LOG.log(level, _HALTED, halt.describe(report.damages))
    return 0 if report.succeeded else STOPPED


def _at_least_one(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def _show(
    moves: Sequence[plan_file.PlannedMove], states: Sequence[MoveState | None], mover: Mover
) -> None:
    if not moves:
        return
    rows = []
    for step, (move, state) in enumerate(zip(moves, states)):
        to_do = "to do, cold" if mover.is_cold(step) else "to do"
        rows.append(
            (step + 1, move.vm, move.source, move.destination, state.value if state else to_do)
        )
    sys.stdout.writelines(as_text.table(["Move", "VM", "From", "To", "State"], rows))
    print(flush=True)


def _confirm(count: int, cold: int) -> bool:
    kinds = [f"{n} {kind}" for n, kind in ((count - cold, "live"), (cold, "cold")) if n]
    return question.confirm(f"Start {' and '.join(kinds)} migration{'s' * (count != 1)}?")


def _carry_out(mover: Mover, at_start: Sequence[MoveState | None], keep_going: bool) -> ApplyReport:
    states = list(at_start)

    def tell(result: MoveResult) -> None:
        states[result.step], move = result.state, result.move
        title = f"{result.step + 1}/{len(states)} {move.vm}: {move.source} -> {move.destination}"
        title, reason = as_text.printable(title), as_text.printable(result.reason)
        if result.state is MoveState.FAILED:
            LOG.error("%s move %s: %s", "failed at" if keep_going else "stopped at", title, reason)
        elif result.state is MoveState.MOVED:
            print(f"{title}: moved", flush=True)
        elif result.state is not MoveState.EARLIER:
            print(f"{title}: skipped, since {reason}", flush=True)

    try:
        return mover.run(tell)
    except KeyboardInterrupt:
        LOG.warning("a migration that has started goes on; run the same command to continue")
        raise
    finally:
        count = collections.Counter(states)
        done, deleted = count[MoveState.MOVED] + count[MoveState.EARLIER], count[MoveState.DELETED]
        print(
            f"{done} of {len(states)} moves done ({count[MoveState.MOVED]} in this run), "
            + (f"{deleted} not needed, " if deleted else "")
            + f"{len(states) - done - deleted} left."
        )


def _show_hosts(report: ApplyReport, is_promised: bool) -> None:
    if report.emptied:
        print(as_text.printable(f"Emptied: {', '.join(report.emptied)}"))
    for host, what in report.not_emptied.items():
        level = logging.ERROR if is_promised else logging.WARNING
        LOG.log(level, "%s", as_text.printable(f"{host} is not empty: {what.summary}"))
        for line in what.servers if is_promised else ():
            LOG.log(level, "%s", as_text.printable(f"{host}: {line}"))
