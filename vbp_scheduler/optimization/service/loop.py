"""The service: check often, review now and then, and begin a round when one is due."""

from __future__ import annotations

import concurrent.futures
import copy
import math
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from typing import TypeVar

from vbp_scheduler.openstack.api import Api, CloudError
from vbp_scheduler.openstack.apply import halt, in_flight
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.service import migrations, review
from vbp_scheduler.optimization.service.giving_way import GivingWay
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.login import Login, LoginFailed
from vbp_scheduler.optimization.service.monitor import Monitor, ServersNotListed
from vbp_scheduler.optimization.service.power_states import PowerStates
from vbp_scheduler.optimization.service.review import Review
from vbp_scheduler.optimization.service.workers import Observation, Workers
from vbp_scheduler.optimization.settings import OptimizeSettings

_Result = TypeVar("_Result")

# Someone waits for a single run to end, so it looks this often at the hosts that it switches.
_ONE_RUN_CHECK_S = 1.0
# Without a first snapshot, nobody can tell whether room is short. After this many tries every host
# is woken: sooner wastes more power on a passing fault, later risks more refused boots.
_FAILED_REVIEWS_BEFORE_WAKING = 4


class Loop:
    """``holds_lock`` is asked before each change to the cloud. A loop runs only once."""

    def __init__(
        self, api: Api, settings: OptimizeSettings, journal: Journal, holds_lock: Callable[[], bool]
    ) -> None:
        self._api, self._settings, self._journal = api, settings, journal
        self._holds_lock, self._is_stopped, self._work_ended = holds_lock, False, threading.Event()
        self._power = PowerStates(api, settings, journal, Workers(settings, journal, holds_lock))
        self._monitor = Monitor(api, self._power, settings, journal)
        self._past_moves = migrations.Record()
        self._giving_way = GivingWay(api, journal)

        self._reviewing: concurrent.futures.Future[Review] | None = None
        self._round: concurrent.futures.Future[bool] | None = None
        self._counting: concurrent.futures.Future[None] | None = None
        self._is_for_round = False  # the review that is under way
        self._destinations: set[str] | None = set()  # of the round's moves; None while it plans
        self._next_review = self._next_round = -math.inf
        self._rounds = self._failed_reviews = 0
        self._is_one_run = False
        self._unrecorded: list[halt.Damage] = []  # what could not be noted in Nova
        self._login = Login(api, journal)
        self._out_of_service: set[str] = set()  # the hosts for which a review has been asked

    def run(self) -> None:
        """Go on through any outage, until the lock is lost. Raises LoginFailed."""
        self._repeat(self._step, until=lambda: False)

    def run_once(self) -> None:
        """Make one round, park or wake hosts, and wait for them. Raises CloudError."""

        def is_done() -> bool:
            return bool(self._rounds) and not (
                self._round or self._reviewing or self._power.is_busy
            )

        self._is_one_run = True
        self._repeat(self._step, until=is_done)

    def wake_all(self, but: Iterable[str] = ()) -> list[str]:
        """Wake every host that is ours, and return those that are not awake. Raises CloudError."""
        power, asked = self._power, set(but)

        def step() -> None:
            power.forget_finished_work()
            power.observe(Observation(time.time(), parked.services(self._api), {}))
            for host in sorted(set(power.ours()) - asked):
                asked.add(host)
                power.wake(host, afresh=True)
            power.resume()

        self._is_one_run = True
        self._repeat(step, until=lambda: not power.is_busy)
        # This list fails if a cell is down, where that of the checks leaves its hosts out.
        services = parked.with_our_reasons(self._api, self._api.compute_services())
        return sorted(host for host, service in services.items() if parked.mark_of(service))

    def _repeat(self, step: Callable[[], None], until: Callable[[], bool]) -> None:
        last_success_s = time.monotonic()
        try:
            while self._may_act():
                self._work_ended.clear()
                begun = time.monotonic()
                try:
                    step()
                    self._journal.recovered("check")
                    self._login.worked("check")
                    last_success_s = begun
                except LoginFailed:
                    raise
                except CloudError as error:
                    is_working = self._round or self._power.is_busy
                    is_patient = is_working and begun - last_success_s < self._settings.wake_timeout
                    if self._is_one_run and not is_patient:
                        raise
                    self._journal.failed("check", f"cannot check the room: {error}")
                    self._login.failed("check", error)
                if until():
                    return
                pause_s = self._settings.check_interval
                if self._is_one_run and self._power.is_busy:
                    pause_s = min(pause_s, _ONE_RUN_CHECK_S)
                self._work_ended.wait(pause_s - (time.monotonic() - begun))
            self._journal.failed("check", "the lock was lost: another copy may be acting")
        finally:
            self._is_stopped = True  # a migration that has begun goes on in Nova
            self._power.stop()

    def _may_act(self) -> bool:
        return not self._is_stopped and self._holds_lock()

    def _must_end_round(self) -> bool:
        return not self._may_act() or self._giving_way.is_due()

    def _step(self) -> None:
        fresh = self._finished_review()
        self._monitor.has_unrecorded_damage = bool(self._unrecorded)
        try:
            self._monitor.check(fresh)
        except ServersNotListed as unlisted:
            # Boots may go on, and nobody can tell whether room is short.
            self._power.wake_every_host(unlisted.observation)
            raise
        self._wake()
        if fresh:
            self._reviewing = None
            self._use(fresh)
        if self._round and self._round.done():
            self._end_round(self._round)
        if self._reviewing is None:
            self._begin_review_if_due()

    def _wake(self) -> None:
        self._power.resume()
        if current := self._monitor.review:
            hosts = [
                current.taken.nodes[host].service_host for host in self._monitor.to_wake(current)
            ]
        elif self._failed_reviews >= _FAILED_REVIEWS_BEFORE_WAKING:
            hosts = self._power.ours()
        else:
            hosts = []
        for host in hosts:
            self._power.wake(host)

    def _park(self, current: Review) -> None:
        if not self._settings.park or (destinations := self._destinations) is None:
            return
        if self._giving_way.is_due():
            return
        if current.parking_fault:
            self._journal.failed("park", current.parking_fault)
            return
        chosen = set(
            self._monitor.to_park(current, current.inventory.vms.host, current.reserve.standby)
        )
        for host, node in enumerate(current.taken.nodes):
            is_new = host in chosen and node.name not in destinations
            if is_new or self._power.may_still_be_on(node.service_host):
                self._power.park(node)

    def _begin_review_if_due(self) -> None:
        now = time.monotonic()
        # A check knows only the pools. A review also finds room under each server's own rules.
        known, self._out_of_service = self._out_of_service, self._monitor.out_of_service
        if self._out_of_service - known and self._monitor.has_newly_displaced:
            self._next_review = min(self._next_review, now)
        # The review that follows a round is for parking, even if the next round is due already.
        follows_round = self._rounds > 0 and self._next_review == -math.inf
        self._is_for_round = now >= self._next_round and not (self._round or follows_round)
        if self._is_for_round or now >= self._next_review:
            self._next_review = (
                math.inf if self._is_one_run else now + self._settings.review_interval
            )
            is_idle = not self._round
            self._reviewing = self._in_background(lambda api: self._review(api, is_idle))

    def _review(self, api: Api, is_idle: bool) -> Review:
        """Between rounds, first follow up on the migrations that nobody is waiting for."""
        if is_idle and self._may_act():
            try:
                while self._unrecorded:
                    halt.record(api, self._unrecorded[-1])
                    self._unrecorded.pop()
                in_flight.follow_up(api)
            except CloudError as error:  # hosts must still be woken
                self._journal.failed("migration", f"cannot follow up on migrations: {error}")
        return review.take(api, self._settings)

    def _finished_review(self) -> Review | None:
        if not (self._reviewing and self._reviewing.done()):
            return None
        if not self._reviewing.exception():
            self._journal.recovered("review")
            self._login.worked("review")
            return self._reviewing.result()
        failed, self._reviewing = self._reviewing, None
        self._failed_reviews += 1
        self._report("review", failed)
        self._login.failed("review", failed.exception())
        # Tried again soon, but not at every check: a snapshot is costly to the APIs.
        again = time.monotonic() + self._settings.review_interval / _FAILED_REVIEWS_BEFORE_WAKING
        self._next_review, self._next_round = again, max(self._next_round, again)
        return None

    def _use(self, fresh: Review) -> None:
        self._past_moves.add(fresh)
        if self._is_for_round:
            self._begin_round(fresh)
        else:
            self._park(fresh)
        if self._counting and self._counting.done():
            self._report("review", self._counting)
            self._counting = None
        if self._settings.metrics_port and not self._counting:
            self._counting = self._in_background(
                lambda api: review.count_headroom(api, fresh, self._journal)
            )

    def _begin_round(self, fresh: Review) -> None:
        resumes = not (self._rounds or self._is_one_run)
        self._rounds, self._destinations = self._rounds + 1, None
        self._next_round = time.monotonic() + (
            math.inf if self._is_one_run else fresh.settings.interval
        )
        history = copy.deepcopy(self._monitor.history)
        self._round = self._in_background(
            lambda api: self._make_round(api, fresh, history, resumes)
        )

    def _make_round(self, api: Api, fresh: Review, history: History, resumes: bool) -> bool:
        """Return whether it had moves."""
        if self._giving_way.is_due():
            return False
        if damages := fresh.damages or self._unrecorded:
            migrations.report_halt(self._journal, damages)
            return False
        moves = migrations.plan(
            fresh, self._past_moves.of(fresh.inventory.vms), history, time.time(), resumes
        )
        planned = migrations.named(fresh.inventory, moves)
        self._destinations = {move.destination for move in planned.moves}
        self._journal.say(migrations.summary(fresh.inventory, moves))
        if moves:
            damages = migrations.carry_out(
                api, planned, self._settings, self._journal, self._must_end_round
            )
            if damages:
                self._unrecorded = damages  # until Nova shows that it has them
                migrations.report_halt(self._journal, damages)
                if halt.damages(api.aggregates()):
                    self._unrecorded = []
        return bool(moves)

    def _end_round(self, ended: concurrent.futures.Future[bool]) -> None:
        self._round, self._destinations = None, set()
        self._report("round", ended)
        if ended.exception() or ended.result():
            self._next_review = -math.inf
        elif self._monitor.review:
            self._park(self._monitor.review)

    def _report(self, step: str, ended: concurrent.futures.Future[_Result]) -> None:
        """Whatever fails in the background of the service, hosts must still be woken."""
        if not (error := ended.exception()):
            return
        if self._is_one_run and (step == "review" or not isinstance(error, CloudError)):
            raise error
        if not isinstance(error, CloudError):
            traceback.print_exception(type(error), error, error.__traceback__)
        self._journal.failed(step, f"the {step} failed: {error}")

    def _in_background(self, work: Callable[[Api], _Result]) -> concurrent.futures.Future[_Result]:
        """Unlike an executor's, this thread does not keep the process from ending."""
        future: concurrent.futures.Future[_Result] = concurrent.futures.Future()

        def run() -> None:
            try:
                future.set_result(work(copy.copy(self._api)))  # with a patience of its own
            except Exception as error:
                future.set_exception(error)
            self._work_ended.set()

        threading.Thread(target=run, daemon=True).start()
        return future
