"""A round's migrations: those that count against its budgets, and those that the mover makes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.openstack.api import Api, unix_time
from vbp_scheduler.openstack.apply import halt, in_flight, mover, plan_file
from vbp_scheduler.optimization import scope
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.review import Review
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings


class Record:
    """The recent migrations. Nova forgets those of a deleted server, and this does not."""

    def __init__(self) -> None:
        self._moves: dict[str, tuple[str, float, str]] = {}  # by id: the server, time and source

    def add(self, review: Review) -> None:
        oldest = review.begun_s - max(DAY_S, review.settings.move_pause)
        moves = {uuid: move for uuid, move in self._moves.items() if move[1] > oldest}
        kinds = (
            [in_flight.LIVE, in_flight.COLD] if review.settings.cold_migrate else [in_flight.LIVE]
        )
        for migration in review.migrations:
            if migration["migration_type"] in kinds:
                time_s = unix_time(migration["updated_at"] or migration["created_at"])
                source = migration["source_compute"]
                moves[migration["uuid"]] = migration["instance_uuid"], time_s, source
        self._moves = moves

    def of(self, review: Review) -> scope.PastMoves:
        moves = sorted(self._moves.values(), key=lambda move: move[1])
        row_of = {host: row for row, host in enumerate(review.hosts)}
        last = {uuid: time_s for uuid, time_s, _ in moves}
        left = {uuid: row_of.get(source, NOWHERE) for uuid, _, source in moves}
        ids = review.inventory.vms.server_ids
        return scope.PastMoves(
            times=np.array([time_s for _, time_s, _ in moves]),
            last_of_vm=np.array([last.get(uuid, -np.inf) for uuid in ids]),
            source_of_vm=np.array([left.get(uuid, NOWHERE) for uuid in ids], dtype=np.int64),
        )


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
