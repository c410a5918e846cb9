"""A round on a real cloud: plan it within the budgets, and have the mover carry it out."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.cloud.inventory import Inventory, Vms
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.openstack.api import Api, unix_time
from vbp_scheduler.openstack.apply import halt, in_flight, mover, plan_file
from vbp_scheduler.optimization import rounds
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.scope import PastMoves
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.review import Review
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings


class Record:
    """The recent migrations. Nova forgets those of a deleted server, and this does not."""

    def __init__(self) -> None:
        self._moves: dict[str, tuple[str, float]] = {}  # by its id: the server, and when

    def add(self, review: Review) -> None:
        oldest = review.begun_s - max(DAY_S, review.settings.move_pause)
        moves = {uuid: move for uuid, move in self._moves.items() if move[1] > oldest}
        kinds = (
            [in_flight.LIVE, in_flight.COLD] if review.settings.cold_migrate else [in_flight.LIVE]
        )
        for migration in review.migrations:
            if migration["migration_type"] in kinds:
                time_s = unix_time(migration["updated_at"] or migration["created_at"])
                moves[migration["uuid"]] = migration["instance_uuid"], time_s
        self._moves = moves

    def of(self, vms: Vms) -> PastMoves:
        moves = sorted(self._moves.values(), key=lambda move: move[1])
        last = dict(moves)
        return PastMoves(
            times=np.array([time_s for _, time_s in moves]),
            last_of_vm=np.array([last.get(uuid, -np.inf) for uuid in vms.server_ids]),
        )


def plan(
    review: Review, past: PastMoves, history: History, now: float, resumes: bool
) -> list[Move]:
    """``resumes``: a restart must not renew the budget of a round that was cut off."""
    settings = review.settings
    if resumes:
        spent = int((past.times > now - settings.interval).sum())
        left = max(settings.max_moves_per_round - spent, 0)
        settings = dataclasses.replace(settings, max_moves_per_round=left)
    inventory = stay_reasons.allow_moves(review.inventory, cold_migrate=settings.cold_migrate)
    return rounds.plan(inventory, review.parked, past, history, now, settings).moves


def named(inventory: Inventory, moves: Sequence[Move]) -> plan_file.MovePlan:
    vms, hosts = inventory.vms, inventory.hosts.names
    return plan_file.MovePlan(
        [
            plan_file.PlannedMove(
                vms.names[vm], hosts[source], hosts[destination], vms.server_ids[vm]
            )
            for vm, source, destination in moves
        ],
        emptied_hosts=sorted({hosts[move.source] for move in moves}),
    )


def summary(inventory: Inventory, moves: Sequence[Move]) -> str:
    in_use, drained = len(set(inventory.vms.host.tolist())), len({move.source for move in moves})
    if not moves:
        return f"Round: nothing to drain, with {in_use:,} host(s) in use."
    return f"Round: {len(moves):,} move(s) drain {drained:,} of {in_use:,} hosts in use."


def report_halt(journal: Journal, damages: Sequence[halt.Damage]) -> None:
    remedy = "Find the cause, repair the server, and then run 'vbp optimize --resume'"
    journal.failed("round", f"{halt.describe(damages)}. {remedy}")


def title(move: plan_file.PlannedMove) -> str:
    return f"{move.vm}: {move.source} -> {move.destination}"


def carry_out(
    api: Api,
    planned: plan_file.MovePlan,
    settings: OptimizeSettings,
    journal: Journal,
    should_stop: Callable[[], bool],
) -> list[halt.Damage]:
    """Return the damage that ended the round, if any."""

    def note(result: mover.MoveResult) -> None:
        if result.state is mover.MoveState.FAILED:
            journal.migrations["failed"] += 1
            journal.failed("migration", f"{title(result.move)}: {result.reason}")
            return
        journal.migrations["moved"] += result.state is mover.MoveState.MOVED
        why = f" ({result.reason})" if result.reason else ""
        journal.say(f"{title(result.move)}: {result.state.value}{why}")

    how = mover.ApplySettings(
        settings.migration_timeout,
        keep_going=True,
        parallel=settings.parallel_migrations,
        timeout_option="migration_timeout",
    )
    planned = dataclasses.replace(planned, cold_migrate=settings.cold_migrate)
    report = mover.Mover(api, planned, how).run(note, should_stop)
    for host in report.emptied:
        journal.say(f"{host}: emptied")
    for host, why in report.not_emptied.items():
        journal.say(f"{host}: not emptied: {why.summary}")
    return report.damages
