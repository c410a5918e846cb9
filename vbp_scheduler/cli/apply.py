"""``vbp apply``: carry out a consolidation plan on a cloud."""

from __future__ import annotations

import argparse
import collections
import logging
import sys
from collections.abc import Sequence

from vbp_scheduler.cli import arguments, cloud_login, output
from vbp_scheduler.openstack import plan_file
from vbp_scheduler.openstack.mover import Mover, Report, Result, Settings, State

LOG = logging.getLogger(__name__)
STOPPED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Live-migrate servers as a plan says, through Nova's scheduler, and see which hosts are "
        "empty then. Run it again to go on: moves that were made are skipped. Exit status: 0 all "
        "moves made and the plan's hosts empty, 1 not so, or declined, 2 bad input."
    )
    parser.epilog = "Example: vbp apply plan.json --os-cloud production"
    parser.add_argument("plan", metavar="PLAN.json", help="from 'vbp consolidate --format json'")
    cloud_login.add_argument(parser)
    parser.add_argument("--yes", action="store_true", help="do not ask first")
    parser.add_argument(
        "--keep-going",
        action="store_true",
        help="let a failure end the moves of its own host only, and abort a migration that "
        "passes --timeout (default: stop at the first failure)",
    )
    parser.add_argument(
        "--parallel",
        type=_at_least_one,
        default=Settings.parallel,
        metavar="N",
        help="run up to N migrations at once, each from a different host (default: %(default)s)",
    )
    parser.add_argument(
        "--timeout",
        type=arguments.seconds,
        default=Settings.timeout_s,
        metavar="S",
        help="seconds to wait for one migration (default: %(default)g)",
    )


def run(args: argparse.Namespace) -> int:
    plan = plan_file.read(args.plan)
    if not (plan.moves or plan.emptied_hosts):
        print("The plan has no moves.")
        return 0
    with cloud_login.session(args) as api:
        mover = Mover(api, plan, Settings(args.timeout, args.keep_going, args.parallel))
        states = [mover.state_at_start(step) for step in range(len(plan.moves))]
        left_behind = mover.left_behind() if None in states else {}
    _show(plan.moves, states)
    for host, count in left_behind.items():
        LOG.warning("%s will not be empty: the plan does not move %d of its servers", host, count)
    if None not in states:
        print("Nothing to do: every move has been made.")
    elif not (args.yes or _confirm(states.count(None))):
        print("Nothing was moved. To go on without being asked, add --yes.")
        return STOPPED
    report = _carry_out(mover, states, args.keep_going)
    _show_hosts(report, is_promised=plan.emptied_hosts is not None)
    return 0 if report.succeeded else STOPPED


def _at_least_one(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def _show(moves: Sequence[plan_file.Move], states: Sequence[State | None]) -> None:
    rows = [
        (number, move.vm, move.source, move.destination, state.value if state else "to do")
        for number, (move, state) in enumerate(zip(moves, states), 1)
    ]
    sys.stdout.writelines(output.table_text(["Move", "VM", "From", "To", "State"], rows))
    print(flush=True)


def _confirm(count: int) -> bool:
    question = f"Start {count} live migration{'s' * (count != 1)}? [y/N] "
    print(question, end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n"):
        print(file=sys.stderr)
    return answer.strip().lower() in ("y", "yes")


def _carry_out(mover: Mover, at_start: Sequence[State | None], keep_going: bool) -> Report:
    states = list(at_start)

    def tell(result: Result) -> None:
        states[result.step], move = result.state, result.move
        title = f"{result.step + 1}/{len(states)} {move.vm}: {move.source} -> {move.destination}"
        title, reason = output.printable(title), output.printable(result.reason)
        if result.state is State.FAILED:
            LOG.error("%s move %s: %s", "failed at" if keep_going else "stopped at", title, reason)
        elif result.state is State.MOVED:
            print(f"{title}: moved", flush=True)
        elif result.state is not State.EARLIER:
            print(f"{title}: skipped, since {reason}", flush=True)

    try:
        return mover.run(tell)
    except KeyboardInterrupt:
        LOG.warning("a migration that has started goes on; run the same command to continue")
        raise
    finally:
        count = collections.Counter(states)
        done, deleted = count[State.MOVED] + count[State.EARLIER], count[State.DELETED]
        print(
            f"{done} of {len(states)} moves done ({count[State.MOVED]} in this run), "
            + (f"{deleted} not needed, " if deleted else "")
            + f"{len(states) - done - deleted} left."
        )


def _show_hosts(report: Report, is_promised: bool) -> None:
    if report.emptied:
        print(output.printable(f"Emptied: {', '.join(report.emptied)}"))
    for host, what in report.not_emptied.items():
        level = logging.ERROR if is_promised else logging.WARNING
        LOG.log(level, "%s", output.printable(f"{host} is not empty: {what}"))
