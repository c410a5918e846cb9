"""Carry out a plan's moves, each only if the cloud still matches it."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import logging
import time
from collections.abc import Callable, Collection, Iterator

from vbp_scheduler.openstack import nodes, providers, servers
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.openstack.apply import (
    errors,
    halt,
    identity,
    in_flight,
    migration,
    preflight,
    remains,
    waiting,
)
from vbp_scheduler.openstack.apply.cold import ColdMigration
from vbp_scheduler.openstack.apply.errors import MoveFailed
from vbp_scheduler.openstack.apply.live import LiveMigration
from vbp_scheduler.openstack.apply.outcomes import MoveResult, MoveState, Outcomes
from vbp_scheduler.openstack.apply.plan_file import MovePlan
from vbp_scheduler.openstack.restrictions import refusals
from vbp_scheduler.openstack.servers import Server

__all__ = ["ApplyReport", "ApplySettings", "MoveResult", "MoveState", "Mover"]
LOG = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class ApplySettings:
    timeout_s: float = 3600.0  # for one migration
    keep_going: bool = False  # a failure ends the moves of its own host only
    parallel: int = 1  # migrations at once
    patience_s: float = 600.0  # with an outage of the API
    timeout_option: str = "--timeout"  # what messages call ``timeout_s``
    # The damage that the caller has accepted. Any other ends all new migrations.
    accepted: Collection[halt.Damage] = ()


@dataclasses.dataclass(frozen=True)
class ApplyReport:
    results: list[MoveResult]  # one for each move
    emptied: list[str]  # seen to be empty at the end
    not_emptied: dict[str, remains.Remains]
    damages: list[halt.Damage]  # if any, they ended the run
    succeeded: bool  # every move is done, and every host that the plan names is empty


class Mover:
    """Where the servers are says which moves were made, so a run can follow an interrupted one."""

    def __init__(self, api: Api, plan: MovePlan, settings: ApplySettings | None = None) -> None:
        """Only reads. Raises CloudError."""
        self._api, self._plan, self._settings = api, plan, settings or ApplySettings()
        by_root = providers.by_root(api)
        all_nodes = nodes.read(api, api.aggregates(), by_root)
        self._nodes = {node.hypervisor_hostname: node for node in all_nodes}
        self._nodes.update((node.name, node) for node in all_nodes)
        self._demands = preflight.Demands(
            api, {p for n in all_nodes for p in by_root.get(n.uuid, ())}
        )
        self._lookups = identity.find(api, plan, self._nodes)
        self._group_of = {uuid: g for g in api.server_groups() for uuid in g["members"]}
        self._steps_of = collections.defaultdict(list)
        self._resolved: dict[int, preflight.ResolvedMove] = {}
        for step, move in enumerate(plan.moves):
            self._steps_of[move.who].append(step)
            server = self._lookups[move.who].server
            if server and not self._unknown_host(step):
                route = self._nodes[move.source], self._nodes[move.destination]
                self._resolved[step] = preflight.ResolvedMove(step, server.id, *route)
        self._running: dict[int, waiting.Work[tuple[MoveState, str]]] = {}
        self._begun: set[nodes.ComputeNode] = set()
        self._limit = migration.Limit(self._settings.timeout_s, self._settings.timeout_option)
        self._damages: list[halt.Damage] = []
        self._is_stopped = False

    def state_at_start(self, step: int) -> MoveState | None:
        """EARLIER or DELETED for a move that needs no making."""
        server, _, is_deleted = self._lookups[self._plan.moves[step].who]
        if is_deleted and not self._unknown_host(step):
            return MoveState.DELETED
        is_in_transit = server and (server.is_moving or server.status == "VERIFY_RESIZE")
        if server and not is_in_transit and self._is_past(step, server):
            return MoveState.EARLIER
        return None

    def is_cold(self, step: int) -> bool:
        """Whether a move is a cold migration, if its server stays as it is now."""
        server = self._lookups[self._plan.moves[step].who].server
        return bool(self._plan.cold_migrate and server and server.is_stopped)

    def left_behind(self) -> dict[str, int]:
        """For each host that the plan is to empty: how many servers there it does not move."""
        planned = {lookup.server.id for lookup in self._lookups.values() if lookup.server}
        counts = {}
        for name in self._plan.hosts_to_empty:
            if name in self._nodes:
                present = servers.listed(self._api, host=self._nodes[name].service_host)
                counts[name] = sum(s.id not in planned and not s.is_deleted for s in present)
        return {name: count for name, count in counts.items() if count}

    def run(
        self,
        on_result: Callable[[MoveResult], object] = lambda result: None,
        should_stop: Callable[[], bool] = lambda: False,
    ) -> ApplyReport:
        """Once ``should_stop``, no move is begun, and those under way are waited for."""
        self._outcomes, self._should_stop = Outcomes(self._plan, on_result), should_stop
        usual_patience_s, self._api.patience_s = self._api.patience_s, self._settings.patience_s
        try:
            self._make_moves()
            self._note(lambda api: self._notice(in_flight.follow_up(api)))
            if self._is_stopped:  # the API may be down
                self._api.patience_s = usual_patience_s
            return self._report()
        finally:
            self._api.patience_s = usual_patience_s

    def _make_moves(self) -> None:
        idle_rounds = 0
        while True:
            self._is_stopped = self._is_stopped or self._should_stop()
            if (step := next(self._startable(), None)) is not None:
                del self._outcomes.waiting[step]
                self._running[step] = self._make(step)
                self._advance(step)
                idle_rounds = 0
            elif self._running:
                waiting.pause(idle_rounds)
                idle_rounds += 1
                for step in list(self._running):
                    self._advance(step)
            else:
                return

    def _startable(self) -> Iterator[int]:
        """One migration leaves a host at a time, which is Nova's default limit.

        A server group has one move at a time too: the scheduler cannot see one under way.
        """
        if self._is_stopped or len(self._running) >= self._settings.parallel:
            return
        moves = self._plan.moves
        taken = {key for step in self._running for key in self._exclusive(step)}
        passed_over: set[str] = set()
        for step in self._outcomes.waiting:
            # Where order matters, a later arrival could take the room of an earlier one.
            jumps_queue = self._plan.ordered and moves[step].destination in passed_over
            is_free = taken.isdisjoint(self._exclusive(step))
            if is_free and not jumps_queue and self._outcomes.is_ready(step):
                yield step
            passed_over.add(moves[step].destination)

    def _exclusive(self, step: int) -> Iterator[str]:
        yield self._plan.moves[step].source
        if step in self._resolved and (group := self._group_of.get(self._resolved[step].server_id)):
            yield group["id"]

    def _advance(self, step: int) -> None:
        try:
            next(self._running[step])
            return
        except StopIteration as end:
            state, reason = end.value
        except errors.ServerDeleted:
            state, reason = MoveState.DELETED, identity.GONE
        except errors.CalledOff:
            reason = "the run was stopped" if self._should_stop() else "migrations are halted"
            state, self._is_stopped = MoveState.LEFT, True
        except (MoveFailed, CloudError) as error:
            state, reason = MoveState.FAILED, str(error)
            if (
                isinstance(error, (ApiOutage, errors.ServerDamaged))
                or not self._settings.keep_going
            ):
                self._is_stopped = True
        del self._running[step]
        self._outcomes.end(step, state, reason)
        if state is MoveState.FAILED and not self._is_stopped:
            self._outcomes.leave_what_depends_on(step)

    def _make(self, step: int) -> waiting.Work[tuple[MoveState, str]]:
        lookup = self._lookups[self._plan.moves[step].who]
        if self.state_at_start(step) is MoveState.DELETED:
            return MoveState.DELETED, lookup.why_not
        if step not in self._resolved:
            raise MoveFailed(self._unknown_host(step) or lookup.why_not)
        move = self._resolved[step]
        server = yield from migration.wait_for_earlier(self._api, move.server_id, self._limit)
        if self._is_past(step, server):
            if server.status == "VERIFY_RESIZE":
                raise MoveFailed(f"it is on {server.host}, but its migration is not confirmed")
            return MoveState.EARLIER, ""
        self._follow_up(step)
        checks = preflight.Preflight(self._api, self._demands, self._plan)
        if reason := self._why_not_move(checks, move, server) or self._why_pointless(checks, step):
            raise MoveFailed(reason)
        self._begun.add(move.source)
        kind = ColdMigration if server.is_stopped else LiveMigration
        route = move.source, move.destination
        begun = kind(self._api, server, *route, self._limit, self._is_called_off)
        try:
            yield from begun.run(checks.tree(move.source).held)
        except MoveFailed as failure:
            if isinstance(failure, errors.ServerDamaged):
                self._damages.append(halt.Damage.now(server.id))
                self._note(halt.record, self._damages[-1])
            if scope := failure.refusal_scope:
                self._record_refusal(
                    move, refusals.RefusalScope.of(server) if scope.is_of_server else scope
                )
            raise
        self._note(in_flight.forget, move.server_id)
        self._note(refusals.forget, move.server_id, move.destination.uuid)
        return MoveState.MOVED, ""

    def _follow_up(self, step: int) -> None:
        """Raise CalledOff if a migration of this run, or of any other, has done damage."""
        watched = {move.server_id for move in self._under_way(step)}
        self._notice(in_flight.follow_up(self._api, watched))
        # A migration under way may have done damage that its own step has not yet judged.
        others = filter(None, (servers.get(self._api, server_id) for server_id in watched))
        if self._damages or any(server.status == "ERROR" for server in others):
            raise errors.CalledOff

    def _notice(self, damages: list[halt.Damage]) -> None:
        known = {damage.server_id for damage in self._damages}
        self._damages += [
            damage
            for damage in damages
            if damage.server_id not in known and damage not in self._settings.accepted
        ]

    def _is_called_off(self) -> bool:
        return bool(self._damages) or self._should_stop()

    def _under_way(self, besides: int) -> list[preflight.ResolvedMove]:
        return [self._resolved[step] for step in self._running if step != besides]

    def _why_not_move(
        self, checks: preflight.Preflight, move: preflight.ResolvedMove, server: Server
    ) -> str | None:
        under_way = self._under_way(move.step)
        return checks.why_not_move(move, server, self._group_of.get(server.id), under_way)

    def _why_pointless(self, checks: preflight.Preflight, step: int) -> str | None:
        """A move is pointless if none of the hosts that it is made for can still be emptied."""
        steps = sorted(itertools.chain(self._running, self._outcomes.waiting))
        to_come = [self._resolved[k] for k in steps if k in self._resolved]
        verdict = None
        for host in filter(self._nodes.__contains__, self._outcomes.goals(step)):
            reason = checks.why_not_empty(
                self._nodes[host], to_come, self._under_way(step), self._begun
            )
            if not reason:
                return None
            verdict = f"{host} can no longer be emptied: {reason}"
        return verdict

    def _record_refusal(self, move: preflight.ResolvedMove, scope: refusals.RefusalScope) -> None:
        """A refusal is not worth recording if the cloud has changed since the move was checked."""
        server = servers.get(self._api, move.server_id)
        checks = preflight.Preflight(self._api, self._demands, self._plan)
        if not server or checks.why_hosts_are_unfit(move):
            return
        if (
            scope.is_of_server
            or server.status == "ERROR"
            or not self._why_not_move(checks, move, server)
        ):
            route = move.source.uuid, move.destination.uuid
            self._note(refusals.record, refusals.Refusal(server.id, *route, scope, time.time()))

    def _note(self, write: Callable[..., object], *arguments: object) -> None:
        try:
            write(self._api, *arguments)
        except CloudError as error:
            LOG.warning("the notes that vbp keeps in Nova were not updated: %s", error)

    def _is_past(self, step: int, server: Server) -> bool:
        """A VM may move more than once: it is past a move when it is further along its route."""

        def is_on(host: str) -> bool:
            return host in self._nodes and self._nodes[host].service_host == server.host

        moves = self._plan.moves
        route = [moves[later] for later in self._steps_of[moves[step].who] if later >= step]
        return (
            server.status != "ERROR"
            and not is_on(moves[step].source)
            and any(is_on(later.destination) for later in route)
        )

    def _unknown_host(self, step: int) -> str | None:
        move = self._plan.moves[step]
        unknown = [name for name in (move.source, move.destination) if name not in self._nodes]
        return f"the cloud has no host {unknown[0]}" if unknown else None

    def _report(self) -> ApplyReport:
        results = [
            self._outcomes.results.get(step)
            or MoveResult(step, move, self.state_at_start(step) or MoveState.LEFT)
            for step, move in enumerate(self._plan.moves)
        ]
        planned = {move.server_id for move in self._resolved.values()}
        left = dict(
            remains.on(self._api, self._nodes, self._plan.hosts_to_empty, self._plan, planned)
        )
        not_emptied = {host: what for host, what in left.items() if what}
        are_hosts_empty = not (self._plan.promises_hosts and not_emptied)
        succeeded = are_hosts_empty and all(result.state.is_done for result in results)
        emptied = [host for host in left if host not in not_emptied]
        return ApplyReport(results, emptied, not_emptied, self._damages, succeeded)
