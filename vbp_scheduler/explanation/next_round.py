"""Plan a round of ``vbp optimize`` as its dry run does, and say what it means for one server."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import failover
from vbp_scheduler.cloud import plan_check, stay_reasons
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.errors import name_some, quote
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes.waves import placing
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.openstack.apply import halt
from vbp_scheduler.optimization import scope
from vbp_scheduler.optimization.service import review
from vbp_scheduler.optimization.service.holds import Holds
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.monitor import Monitor
from vbp_scheduler.optimization.service.power_states import PowerStates
from vbp_scheduler.optimization.service.round_maker import RoundMaker
from vbp_scheduler.optimization.service.workers import Workers
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.solvers.budget import Budget


class NextRound:
    """Only reads. Raises CloudError. ``inventory`` has the measured load, if there is any."""

    def __init__(self, api: Api, settings: OptimizeSettings) -> None:
        journal = Journal(say=lambda line: None)
        idle = Workers(settings, journal, holds_lock=lambda: False)
        monitor = Monitor(api, PowerStates(api, settings, journal, idle), settings, journal)
        self.review, maker = review.take(api, settings), RoundMaker(journal)
        monitor.check(self.review)
        maker.past_moves.add(self.review)
        self._hold = Holds(api, settings, journal).reason()
        self._round = maker.plan(self.review, monitor.history, resumes=False)
        self._past, self._now = maker.past_moves.of(self.review), time.time()
        self._measured = maker.load.measured(self.review)
        self.inventory = self._measured or self.review.inventory
        self._movable = stay_reasons.allow_moves(self.inventory, settings.cold_migrate)

    def about(self, vm: int) -> list[str]:
        sentences = [f"Rounds are on hold, since {self._hold}."] if self._hold else []
        if move := next((move for move in self._round.moves if move.vm == vm), None):
            return [*sentences, self._why_moved(move)]
        return [*sentences, f"A round leaves it, since {next(self._why_left(vm))}."]

    def _why_moved(self, move: plan_check.Move) -> str:
        source, destination = (quote(self.inventory.hosts.names[host]) for host in move[1:])
        purpose = f"to {'empty' if move.source in self._round.emptied else 'make room on'} {source}"
        if move in self._round.relief:
            purpose = f"since {source} is over max_load"
        return f"A round would move it to {destination}, {purpose}."

    def _why_left(self, vm: int) -> Iterator[str]:
        """Yield the causes that apply, the most basic first. The last always does."""
        inventory, settings, planned = self._movable, self.review.settings, self._round
        host = int(inventory.vms.host[vm])
        if self.review.damages:
            yield f"migrations are halted: {halt.describe(self.review.damages)}"
        if not self._measured:
            yield "Prometheus is down or stale"
        # A cause that will pass comes last, or the operator would wait for a move that never comes.
        lasting = scope.why_stay(inventory, math.inf, self._past, settings)
        causes = {cause: vms for cause, vms in lasting.items() if vms.any()}
        causes.update(scope.why_stay(inventory, self._now, self._past, settings))
        yield from (f"it {cause}" for cause, vms in causes.items() if vms[vm])
        if host in planned.hot:
            end = (
                "and no room was found" if host in planned.still_hot else "but other moves end that"
            )
            yield f"its host is over max_load, {end}"
        if self.review.domain_fault:
            yield self.review.domain_fault
        if arrivals := sum(move.destination == host for move in planned.moves):
            yield f"its host stays in use, and takes {arrivals:,} server(s) of other hosts"
        neighbours = inventory.vms.host == host
        for cause, vms in causes.items():
            if held := [
                quote(inventory.vms.names[v]) for v in np.flatnonzero(vms & neighbours).tolist()
            ]:
                yield f"its host cannot be emptied: a server there {cause} ({name_some(held)})"
        spare = self._past.allowance(self._now, settings) - len(planned.moves)
        if neighbours.sum() > spare:
            yield (
                f"emptying its host takes {neighbours.sum():,} move(s), and max_moves_per_round "
                f"and max_moves_per_day leave {spare:,}"
            )
        yield from self._why_not_emptied(host)

    def _why_not_emptied(self, host: int) -> Iterator[str]:
        """Try to empty the host after the round's moves, onto the hosts that are then in use."""
        settings = self.review.settings
        whole = scope.Scope.of(self._movable, self.review.parked, self._past, self._now, settings)
        after = whole.after(self._round.moves)
        is_closed = after.inventory.vm_counts(after.inventory.vms.host) == 0
        is_closed[host] = True
        if (is_closed | ~after.inventory.hosts.enabled).all():
            yield "no other host in use takes servers, so a move would free no host"
        drain = DrainProblem(after.inventory, Settings(), is_closed)
        candidate, budget = Candidate(drain), Budget(math.inf)
        candidate.kept[host] = False
        hosts = np.flatnonzero(candidate.kept)
        placing.fill(candidate, drain.vms_of(host), hosts, budget, spreads=True)
        host_of = candidate.assignment()
        if len(staying := np.flatnonzero(host_of == host)):
            cloud = Cloud(after.inventory, Purpose.MIGRATION, host_of).closing(is_closed)
            name, why = after.inventory.vms.names[staying[0]], cloud.why_nowhere(int(staying[0]))
            when = "after the round's moves " if self._round.moves else ""
            yield (
                f"{when}the other hosts in use lack room for {len(staying):,} of its host's "
                f"servers. For {quote(name)}: "
                f"{why or 'its soft affinity group does not fit as a whole'}"
            )
        before = failover.prove(after.for_failover, settings.failures)
        proof = failover.prove(after.for_failover, settings.failures, host_of=host_of)
        if not np.isin(proof.at_risk, before.at_risk).all():
            yield "emptying its host would take room that is kept for failover"
        yield (
            "emptying its host is possible, but gains too little: the room is expected to be "
            "needed within min_saving_time, or the other hosts would be so full that boots open "
            "it again"
        )
