"""Move the servers off a wave's hosts, and wait for those that were still on their way there."""

from __future__ import annotations

import collections
import dataclasses
import functools
import logging
import time
from collections.abc import Collection, Iterable, Sequence

from vbp_scheduler.maintenance.context import Context, Stopped
from vbp_scheduler.migration.modes.waves.schedule import Maintenance, Wave
from vbp_scheduler.openstack import servers
from vbp_scheduler.openstack.apply import halt, in_flight, migration, mover, plan_file, waiting
from vbp_scheduler.openstack.servers import Server
from vbp_scheduler.optimization.service import migrations

LOG = logging.getLogger(__name__)
# More attempts find the odd host that takes a server, and each puts that server at some risk.
_MOST_FAILED_MOVES = 3


class Damaged(Stopped):
    def __init__(self, damages: Sequence[halt.Damage], sources: Collection[str] = ()) -> None:
        super().__init__(f"{halt.describe(damages)}. Find the cause, and repair or delete it")
        self.sources = sources  # the hosts that the servers were leaving, where that is known


class Emptying:
    def __init__(self, context: Context) -> None:
        self._context, self._api = context, context.api
        self._settings = dataclasses.replace(context.settings.moves, keep_going=True)
        self._busy_since: dict[str, float] = {}
        self._failed_moves: collections.Counter[str] = collections.Counter()  # by server

    def finish_earlier_migrations(self) -> None:
        """See those of a killed run through. Raises Damaged, unless all damage is repaired."""
        api = self._api
        limit = migration.Limit(self._settings.timeout_s, self._settings.timeout_option)
        if begun := in_flight.noted(api.aggregates()):
            self._context.say(f"Waiting for {len(begun):,} earlier migration(s).")
        for each in begun:
            has_ended = functools.partial(in_flight.try_to_finish, api, each)
            waiting.finish(waiting.until(has_ended, limit.seconds))
        damages = in_flight.follow_up(api)
        if unrepaired := [damage for damage in damages if not halt.is_repaired(api, damage)]:
            raise Damaged(unrepaired)
        if damages:
            LOG.warning(
                "%s. That server is no longer broken, so this run goes on; vbp optimize does not, "
                "until you give it --resume",
                halt.describe(damages),
            )
        self._settings = dataclasses.replace(self._settings, accepted=damages)

    def being_placed(self) -> list[Server]:
        """Call this once the hosts are disabled: only these can still be sent to them."""
        return [server for server in servers.listed(self._api) if server.is_being_placed]

    def wait_for(self, busy: Iterable[Server]) -> bool:
        """Wait until these servers are idle, but not twice for one that is stuck.

        Return whether any was waited for.
        """

        def is_awaited(server: Server | None) -> bool:
            if not server:
                return False
            if not (server.task or server.status == "BUILD"):
                self._busy_since.pop(server.id, None)
                return False
            first_s = server.created_s if server.status == "BUILD" else time.time()
            since_s = self._busy_since.setdefault(server.id, first_s)
            return time.time() - since_s < servers.LONGEST_PLACING_S

        def have_ended() -> bool:
            while awaited and not is_awaited(servers.get(self._api, awaited[-1].id)):
                awaited.pop()
            return not awaited

        awaited = list(filter(is_awaited, busy))
        were_any = bool(awaited)
        if not have_ended():
            self._context.say(f"Waiting for {len(awaited):,} server(s) that are busy or booting.")
            waiting.finish(waiting.until(have_ended, servers.LONGEST_PLACING_S))
        return were_any

    def move(self, plan: Maintenance, wave: Wave) -> dict[str, str]:
        """Make as many of the moves as can be made. Raises Damaged.

        Return the hosts that are not worth another attempt, each with the cause.
        """

        def tell(result: mover.MoveResult) -> None:
            title = f"{result.step + 1}/{len(wave.moves)} {migrations.title(result.move)}"
            if result.state is mover.MoveState.FAILED:
                LOG.warning("move %s failed: %s", title, result.reason)
            else:
                why = f" ({result.reason})" if result.reason else ""
                self._context.say(f"{title}: {result.state.value}{why}")

        moves, lock = _named(plan, wave), self._context.lock
        report = mover.Mover(self._api, moves, self._settings).run(tell, lambda: not lock.is_held())
        if report.damages:
            damaged = {damage.server_id for damage in report.damages}
            sources = {move.source for move in moves.moves if move.server_id in damaged}
            raise Damaged(report.damages, sources)
        failed = [each.move for each in report.results if each.state is mover.MoveState.FAILED]
        self._failed_moves.update(move.who for move in failed)
        return {
            move.source: f"the migration of {move.vm} has failed {_MOST_FAILED_MOVES} times"
            for move in failed
            if self._failed_moves[move.who] >= _MOST_FAILED_MOVES
        }


def _named(plan: Maintenance, wave: Wave) -> plan_file.MovePlan:
    """It names no host to empty, so a server that has just arrived holds up no other's move."""
    moves = migrations.named(plan.inventory, wave.moves).moves
    if wave.after:
        moves = [dataclasses.replace(m, after=tuple(after)) for m, after in zip(moves, wave.after)]
    return plan_file.MovePlan(
        moves,
        emptied_hosts=(),
        ordered=True,
        cold_migrate=plan.request.cold_migrate,
        move_locked=plan.request.move_locked,
    )
