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
from vbp_scheduler.openstack.power import parked
from vbp_scheduler.optimization.service import reasons, review
from vbp_scheduler.optimization.service.holds import Holds
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.login import Login, LoginFailed
from vbp_scheduler.optimization.service.monitor import Monitor, ServersNotListed
from vbp_scheduler.optimization.service.power_states import PowerStates
from vbp_scheduler.optimization.service.review import Review
from vbp_scheduler.optimization.service.round_maker import RoundMaker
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
        self._holds, workers = Holds(api, settings, journal), Workers(settings, journal, holds_lock)
        self._power = PowerStates(api, settings, journal, workers, self._holds.reason)
        self._monitor = Monitor(api, self._power, settings, journal)
        self._maker = RoundMaker(journal)

        self._reviewing: concurrent.futures.Future[Review] | None = None
        self._round: concurrent.futures.Future[bool] | None = None
        self._for_metrics: dict[str, concurrent.futures.Future[object]] = {}  # by step
        self._is_for_round = False  # the review that is under way
        self._is_round_owed = False  # one was held up, and goes on before the next is due
        self._woken_for_relief: set[str] = set()  # since the last regular round
        self._next_review = self._next_round = self._next_try = -math.inf
        self._rounds = self._failed_reviews = 0
        self._is_one_run = False
        self._login = Login(api, journal)
        self._out_of_service: set[str] = set()  # the hosts for which a review has been asked

    def run(self, latest: Callable[[OptimizeSettings], OptimizeSettings] = lambda old: old) -> None:
        """Go on through any outage, until the lock is lost. Raises LoginFailed.

        Before each check, ``latest`` may replace the settings.
        """

        def step() -> None:
            self._reconfigure(latest(self._settings))
            self._step()

        self._repeat(step, until=lambda: False)

    def run_once(self) -> None:
        """Make one round, park or wake hosts, and wait for them. Raises CloudError."""

        def is_done() -> bool:
            return bool(self._rounds) and not (
                self._round or self._reviewing or self._power.is_busy
            )

        self._is_one_run = True
        self._repeat(self._step, until=is_done)

    def wake_all(
        self, but: Iterable[str] = (), why: str = "as all hosts are to be on"
    ) -> list[str]:
        """Wake every host that is ours, and return those that are not awake. Raises CloudError."""
        power, asked = self._power, set(but)

        def step() -> None:
            power.forget_finished_work()
            power.observe(Observation(time.time(), parked.services(self._api), {}))
            for host in sorted(set(power.ours()) - asked):
                asked.add(host)
                power.wake(host, why, afresh=True)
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

    def _must_end_round(self, begun_with: OptimizeSettings) -> bool:
        """New settings end a round too: they may exempt a server that it would move."""
        if self._holds.reason() or self._settings is not begun_with:
            self._is_round_owed = True
            return True
        return not self._may_act()

    def _reconfigure(self, settings: OptimizeSettings) -> None:
        if settings is self._settings:
            return
        self._next_round += settings.interval - self._settings.interval
        self._next_review = min(self._next_review, time.monotonic())
        self._settings = self._holds.settings = settings
        self._power.reconfigure(settings)
        self._monitor.reconfigure(settings)

    def _step(self) -> None:
        fresh = self._finished_review()
        self._monitor.has_unrecorded_damage = bool(self._maker.unrecorded)
        try:
            self._monitor.check(fresh)
        except ServersNotListed as unlisted:
            # Boots may go on, and nobody can tell whether room is short.
            self._power.wake_every_host(unlisted.observation)
            raise
        has_round_ended = self._round and self._round.done()  # first, so that its wakes are seen
        self._wake()
        if fresh:
            self._reviewing = None
            self._use(fresh)
        if self._round and has_round_ended:
            self._end_round(self._round)
        if self._reviewing is None:
            self._begin_review_if_due()

    def _wake(self) -> None:
        self._power.resume()
        if current := self._monitor.review:
            for host, why in self._monitor.to_wake(current).items():
                self._power.wake(current.taken.nodes[host].service_host, why)
        elif self._failed_reviews >= _FAILED_REVIEWS_BEFORE_WAKING:
            for name in self._power.ours():
                self._power.wake(name, "as no review succeeds, so that the room is unknown")
        # Once in each interval, so that a host that cannot be woken brings no endless rounds.
        for name in sorted(self._maker.to_wake - self._woken_for_relief):
            self._power.wake(name, reasons.FOR_RELIEF)
            self._woken_for_relief.add(name)
            self._is_round_owed = True

    def _park(self, current: Review) -> None:
        chosen = []
        if self._may_park(current):
            host_of, standby = current.inventory.vms.host, current.reserve.standby
            nodes, destinations = current.taken.nodes, self._maker.destinations or ()
            unneeded = self._monitor.to_park(current, host_of, standby)
            chosen = [host for host in unneeded if nodes[host].name not in destinations]
            self._monitor.note_parking(current, chosen)
            for host, node in enumerate(nodes):
                if host in chosen or self._power.may_still_be_on(node.service_host):
                    why = reasons.to_park(self._monitor.fleet, host, self._monitor.now)
                    self._power.park(node, why)
        self._monitor.say_why_on(current, but=chosen)

    def _may_park(self, current: Review) -> bool:
        """Not while a round plans or is owed, since it may need the hosts that are empty now."""
        if self._holds.reason() or not self._settings.park or self._is_round_owed:
            return False
        if current.parking_fault:
            self._journal.failed("park", current.parking_fault)
            return False
        is_planned = self._maker.destinations is not None
        has_woken = self._maker.to_wake <= self._woken_for_relief
        return is_planned and has_woken and current.configured is self._settings

    def _may_resume_round(self) -> bool:
        """A round goes on when what it waited for is over: a hold, or the waking of hosts."""
        is_waking = any(map(self._power.is_waking, self._woken_for_relief))
        is_ready = self._is_round_owed and not (self._round or is_waking)
        return is_ready and time.monotonic() >= self._next_try and not self._holds.reason()

    def _begin_review_if_due(self) -> None:
        now = time.monotonic()
        # A check knows only the pools. A review also finds room under each server's own rules.
        known, self._out_of_service = self._out_of_service, self._monitor.out_of_service
        if self._out_of_service - known and self._monitor.has_newly_displaced:
            self._next_review = min(self._next_review, now)
        # The review that follows a round is for parking, even if the next round is due already.
        follows_round = self._rounds > 0 and self._next_review == -math.inf
        self._is_for_round = now >= self._next_round and not (self._round or follows_round)
        self._is_for_round |= self._may_resume_round()
        if self._is_for_round or now >= self._next_review:
            self._next_review = (
                math.inf if self._is_one_run else now + self._settings.review_interval
            )
            is_idle = not self._round
            settings = self._settings
            self._reviewing = self._in_background(lambda api: self._review(api, settings, is_idle))

    def _review(self, api: Api, settings: OptimizeSettings, is_idle: bool) -> Review:
        """Between rounds, first follow up on the migrations that nobody is waiting for."""
        if is_idle and self._may_act():
            try:
                self._maker.follow_up(api)
            except CloudError as error:  # hosts must still be woken
                self._journal.failed("migration", f"cannot follow up on migrations: {error}")
        return review.take(api, settings, self._monitor.review)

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
        self._next_review = self._next_try = again
        self._next_round = max(self._next_round, again)
        return None

    def _use(self, fresh: Review) -> None:
        self._maker.past_moves.add(fresh)
        if self._is_for_round:
            self._begin_round(fresh)
        else:
            self._park(fresh)
        if not (self._is_one_run or self._is_for_round):
            self._keep_up("load", lambda api: bool(self._maker.load.measured(fresh)))
        if self._settings.metrics_port:
            self._keep_up("review", lambda api: review.count_headroom(api, fresh, self._journal))

    def _keep_up(self, step: str, work: Callable[[Api], object]) -> None:
        """Begin work that nothing waits for, unless that for an earlier review still runs."""
        if earlier := self._for_metrics.get(step):
            if not earlier.done():
                return
            self._report(step, earlier)
        self._for_metrics[step] = self._in_background(work)

    def _begin_round(self, fresh: Review) -> None:
        now, is_regular = time.monotonic(), time.monotonic() >= self._next_round
        resumes = not is_regular or not (self._rounds or self._is_one_run)
        if is_regular:
            self._next_round = now + (math.inf if self._is_one_run else self._settings.interval)
            self._woken_for_relief = set()
        self._rounds, self._is_round_owed = self._rounds + 1, False
        self._maker.destinations, self._maker.to_wake = None, frozenset()
        history, settings = copy.deepcopy(self._monitor.history), fresh.configured

        def must_end() -> bool:
            return self._must_end_round(settings)

        def make(api: Api) -> bool:
            if why := self._holds.reason():
                self._journal.say(f"Round: no server is moved, since {why}.")
            return not must_end() and self._maker.make(api, fresh, history, resumes, must_end)

        self._round = self._in_background(make)

    def _end_round(self, ended: concurrent.futures.Future[bool]) -> None:
        self._round, self._maker.destinations = None, set()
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
