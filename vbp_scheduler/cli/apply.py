"""``vbp apply``: carry out a consolidation plan on a cloud."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Sequence

from vbp_scheduler.cli import arguments, cloud_login, output
from vbp_scheduler.openstack import plan_file
from vbp_scheduler.openstack.migration import MoveFailed
from vbp_scheduler.openstack.mover import Mover

LOG = logging.getLogger(__name__)
TIMEOUT_S = 3600.0
STOPPED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Live-migrate servers as a plan says, one at a time, through Nova's scheduler. "
        "It stops at the first failure. Run it again to go on: moves that were made are skipped. "
        "Exit status: 0 all moves made, 1 stopped or declined, 2 bad input."
    )
    parser.epilog = "Example: vbp apply plan.json --os-cloud production"
    parser.add_argument("plan", metavar="PLAN.json", help="from 'vbp consolidate --format json'")
    cloud_login.add_argument(parser)
    parser.add_argument("--yes", action="store_true", help="do not ask first")
    parser.add_argument(
        "--timeout",
        type=arguments.seconds,
        default=TIMEOUT_S,
        metavar="S",
        help=f"seconds to wait for one migration (default: {TIMEOUT_S:g})",
    )


def run(args: argparse.Namespace) -> int:
    moves = plan_file.read(args.plan)
    if not moves:
        print("The plan has no moves.")
        return 0
    with cloud_login.session(args) as api:
        mover = Mover(api, moves, args.timeout)
    made = [mover.was_made(step) for step in range(len(moves))]
    _show(moves, made)
    if all(made):
        print("Nothing to do: every move has been made.")
        return 0
    for host, count in mover.left_behind().items():
        LOG.warning("%s will not be empty: the plan does not move %d of its servers", host, count)
    if not (args.yes or _confirm(made.count(False))):
        print("Nothing was moved. To go on without being asked, add --yes.")
        return STOPPED
    return _carry_out(mover, moves)


def _show(moves: Sequence[plan_file.Move], made: Sequence[bool]) -> None:
    rows = [
        (step + 1, move.vm, move.source, move.destination, "done" if made[step] else "to do")
        for step, move in enumerate(moves)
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


def _carry_out(mover: Mover, moves: Sequence[plan_file.Move]) -> int:
    now = earlier = 0
    try:
        for step, move in enumerate(moves):
            title = output.printable(
                f"{step + 1}/{len(moves)} {move.vm}: {move.source} -> {move.destination}"
            )
            if mover.make(step):
                now += 1
                print(f"{title}: moved", flush=True)
            else:
                earlier += 1
    except MoveFailed as error:
        LOG.error("stopped at move %s: %s", title, output.printable(str(error)))
        return STOPPED
    except KeyboardInterrupt:
        LOG.warning("a migration that has started goes on; run the same command to continue")
        raise
    finally:
        left = len(moves) - now - earlier
        print(f"{now + earlier} of {len(moves)} moves done ({now} in this run), {left} left.")
    return 0
