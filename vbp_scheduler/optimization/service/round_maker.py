"""A round on a real cloud, from the load to the last migration. It has a thread of its own."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable

from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.openstack.apply import halt, in_flight
from vbp_scheduler.optimization import rounds
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.service import migrations, reasons
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.load_watch import LoadWatch
from vbp_scheduler.optimization.service.review import Review


class RoundMaker:
    """The thread of the checks reads the public fields, so a round replaces each of them whole."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.past_moves, self.load = migrations.Record(), LoadWatch(journal)
        self.destinations: set[str] | None = set()  # of the round's moves; None while it plans
        self.to_wake: frozenset[str] = frozenset()  # the service hosts that relief waits for
        self.unrecorded: list[halt.Damage] = []  # what could not be noted in Nova

    def follow_up(self, api: Api) -> None:
        """Between rounds, see to the migrations that nobody is waiting for. Raises CloudError."""
        while self.unrecorded:
            halt.record(api, self.unrecorded[-1])
            self.unrecorded.pop()
        in_flight.follow_up(api)

    def plan(self, review: Review, history: History, resumes: bool) -> rounds.Round:
        """Decide a round, and say what it is. One that ``resumes`` another gets no new budget."""
        if damages := review.damages or self.unrecorded:
            migrations.report_halt(self._journal, damages)
            return rounds.Round()
        if not (inventory := self.load.measured(review)):
            self._journal.say("Round: no server is moved, since Prometheus is down or stale.")
            return rounds.Round()
        now, settings, past = time.time(), review.settings, self.past_moves.of(review)
        if resumes:
            spent = int((past.times > now - settings.interval).sum())
            left = max(settings.max_moves_per_round - spent, 0)
            settings = dataclasses.replace(settings, max_moves_per_round=left)
        inventory = stay_reasons.allow_moves(inventory, cold_migrate=settings.cold_migrate)
        planned = rounds.plan(inventory, review.parked, past, history, now, settings)
        if review.domain_fault:
            self._journal.failed("round", review.domain_fault)
            planned = dataclasses.replace(planned, emptying=(), emptied=())
        for line in reasons.of_round(planned, inventory, past, now, settings, review.domain_fault):
            self._journal.say(line)
        if planned.still_hot and not planned.wake:
            names = ", ".join(inventory.hosts.names[host] for host in planned.still_hot)
            self._journal.warn(
                f"after this round, these are still over max_load: {names}. Their busy "
                "servers may not move, or fit on no other host, or the budget of moves is used up"
            )
        return planned

    def make(
        self,
        api: Api,
        review: Review,
        history: History,
        resumes: bool,
        should_stop: Callable[[], bool],
    ) -> bool:
        """Return whether the round had moves."""
        planned = self.plan(review, history, resumes)
        hosts = review.inventory.hosts.names
        self.to_wake = frozenset(review.hosts[host] for host in planned.wake)
        self.destinations = {hosts[move.destination] for move in planned.moves}
        if not planned.moves:
            return False
        named = dataclasses.replace(
            migrations.named(review.inventory, planned.moves),
            emptied_hosts=[hosts[host] for host in planned.emptied],
            ordered=any(hosts[move.source] in self.destinations for move in planned.moves),
        )
        for move, why in zip(named.moves, reasons.of_moves(planned, review.inventory)):
            self._journal.say(f"{migrations.title(move)}: planned {why}")
        if damages := migrations.carry_out(api, named, review.settings, self._journal, should_stop):
            self.unrecorded = damages  # until Nova shows that it has them
            migrations.report_halt(self._journal, damages)
            if halt.damages(api.aggregates()):
                self.unrecorded = []
        return True
