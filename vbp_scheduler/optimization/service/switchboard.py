"""Park and wake hosts, each in a thread of its own, and finish what an earlier run began.

Parking is: disable, wait for the boots under way, see that the host is empty, power off.
Waking is: power on, wait for the service's next report, enable.

To change a service that seems up, Nova calls it, which hangs if its host has just gone off. So
nothing is written after a power-off: a later run switches a parked host off again if it is up.
"""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence

from vbp_scheduler.openstack import census, nodes, parked, power
from vbp_scheduler.openstack.api import Api, CloudError, Json, unix_time
from vbp_scheduler.openstack.parked import Mark, State
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import Settings

# A boot that has taken longer is not waited for. Shorter parks sooner beside a stuck boot; longer
# is safer where a failed build goes to its alternate host late.
_LONGEST_BOOT_S = 600
# Hosts that are being parked, and woken, at the same moment: speed against load on the APIs.
_PARKS_AT_ONCE, _WAKES_AT_ONCE = 4, 32


class _Stopped(Exception):
    """The service is ending, or has lost its lock."""


@dataclasses.dataclass(frozen=True)
class Look:
    """What one check saw."""

    begun_s: float
    services: Mapping[str, Json]
    placing: Mapping[str, float]  # the servers that may yet be given a host, and since when


class Switchboard:
    """Hosts are named by their services. All public methods are for the thread of the checks."""

    def __init__(
        self, api: Api, settings: Settings, journal: Journal, holds_lock: Callable[[], bool]
    ) -> None:
        self._api, self._settings, self._journal = api, settings, journal
        self._holds_lock = holds_lock
        self._look, self._news = Look(-math.inf, {}, {}), threading.Condition()
        self._is_stopped = False
        self._parks_at_once = threading.Semaphore(_PARKS_AT_ONCE)
        self._wakes_at_once = threading.Semaphore(_WAKES_AT_ONCE)
        self._commands = 0  # power commands that are running
        self._parking: dict[str, threading.Thread] = {}
        self._waking: dict[str, threading.Thread] = {}
        self._called_off: set[str] = set()  # of those that are being parked
        self._left_on: set[str] = set()  # parked, and known not to have been switched off
        self._settled: set[str] = set()  # parked, and seen through to the end
        self._late: set[str] = set()  # still waited for, but no longer counted on

    def prepare_to_look(self) -> None:
        """Forget the work that has ended. Only a later look is sure to show its results."""
        for threads in (self._parking, self._waking):
            for host in [host for host, thread in threads.items() if not thread.is_alive()]:
                del threads[host]

    def see(self, look: Look) -> None:
        with self._news:
            self._look = look
            self._news.notify_all()
        others = look.services.keys() - {*self.ours(), *self._parking, *self._waking}
        for known in (self._left_on, self._settled, self._late):
            known.difference_update(others)

    def resume(self) -> None:
        """Go on waking the hosts that an earlier run, or an outage, has left half way."""
        for host, service in self._look.services.items():
            if (mark := parked.mark_of(service)) and mark.state is not State.PARKED:
                self.wake(host)

    @property
    def is_busy(self) -> bool:
        return bool(self._parking or self._waking.keys() - self._late)

    def ours(self) -> list[str]:
        return sorted(h for h, service in self._look.services.items() if parked.mark_of(service))

    def is_waking(self, host: str) -> bool:
        return host in self._waking and host not in self._late

    def has_failed(self, host: str) -> bool:
        mark = parked.mark_of(self._look.services.get(host))
        return host in self._late or bool(mark and mark.state is State.FAILED)

    def is_on(self, host: str) -> bool:
        """Whether a host takes servers, or soon will."""
        service = self._look.services.get(host)
        takes_servers = service and service["status"] == "enabled" and nodes.is_up(service)
        return self.is_waking(host) or bool(takes_servers and host not in self._parking)

    def is_parked(self, host: str) -> bool:
        if host in self._waking:
            return False
        return host in self._parking or can_wake(self._look.services.get(host), self._settings)

    def is_unsettled(self, host: str) -> bool:
        """Whether a parked host may be on, though it should be off."""
        is_idle = host not in self._parking and host not in self._settled
        return is_idle and self.is_parked(host) and nodes.is_up(self._look.services[host])

    def park(self, node: nodes.Node) -> None:
        host = node.service_host
        if host in self._parking:  # a wake waits for only one thread's power-off
            return
        self._called_off.discard(host)
        self._parking[host] = self._start("park", host, lambda: self._park(node))

    def wake(self, host: str, afresh: bool = False) -> None:
        """``afresh`` gives a host that has failed to wake another whole wake_timeout."""
        if host in self._waking:
            return
        service, parking = self._look.services.get(host), self._parking.get(host)
        afresh = afresh or bool(service and nodes.is_up(service))
        if (mark := parked.mark_of(service)) and mark.state is State.FAILED and not afresh:
            self._late.add(host)
        else:
            self._late.discard(host)
        with self._news:
            self._called_off.add(host)
            self._news.notify_all()
        self._settled.discard(host)
        self._waking[host] = self._start("wake", host, lambda: self._wake(host, parking, afresh))

    def wake_blindly(self, look: Look) -> None:
        """Wake every host, by a look that lacks the boots under way: no parking may go by it."""
        for host in list(self._parking):
            self.wake(host)
        self.see(look)
        for host in self.ours():
            self.wake(host)

    def stop(self) -> None:
        """Begin nothing more. A power command is waited for: the next copy must not race it."""
        with self._news:
            self._is_stopped = True
            self._news.notify_all()
            self._news.wait_for(lambda: not self._commands)

    def _start(self, step: str, host: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except _Stopped:
                pass
            except CloudError as error:  # a later check or review takes it up again
                self._journal.failed(step, f"cannot {step} {host}: {error}")

        thread = threading.Thread(target=guarded, name=f"{step} {host}", daemon=True)
        thread.start()
        return thread

    def _park(self, node: nodes.Node) -> None:
        host = node.service_host
        with self._parks_at_once:
            self._insist_on_lock()
            if host in self._called_off:
                return
            if not parked.mark_of(self._look.services.get(host)):
                if not parked.disable(self._api, host, Mark(State.PARKED, time.time())):
                    return
                self._left_on.add(host)
                self._journal.switched(host, "parked")
        self._wait_for_boots(host)
        with self._parks_at_once:
            if host in self._called_off:
                return
            found = census.occupants(self._api, node)
            is_empty = found.is_empty and not found.leaks
            if is_empty and parked.mark_of(parked.service_of(self._api, host)):
                self._power_off(host)
        if not is_empty:
            self._journal.say(f"{host}: has a server or an allocation after all")
            self._wake(host, None, afresh=True)

    def _wait_for_boots(self, host: str) -> None:
        """The scheduler may have chosen the host, or made it an alternate, while it was on."""
        disabled_s = time.time()

        def have_ended() -> bool:
            look = self._look
            starts = (look.placing[uuid] for uuid in under_way if uuid in look.placing)
            return look.begun_s > max(starts, default=-math.inf) + _LONGEST_BOOT_S

        self._wait(lambda: self._look.begun_s > disabled_s or host in self._called_off)
        under_way = set(self._look.placing)
        self._wait(lambda: have_ended() or host in self._called_off)

    def _power_off(self, host: str) -> None:
        if self._settings.power_off_command:
            self._left_on.discard(host)
            try:
                self._run(self._settings.power_off_command, host, self._holds_lock)
            except power.CommandFailed as error:
                self._journal.failed("power_off", f"{host} stays parked, and may be on: {error}")
                return
            self._journal.say(f"{host}: switched off")
        self._settled.add(host)

    def _wake(self, host: str, parking: threading.Thread | None, afresh: bool) -> None:
        if parking:
            parking.join()
        was_left_on = host in self._left_on
        self._left_on.discard(host)
        with self._wakes_at_once:
            service = parked.service_of(self._api, host)
            if not service or not (mark := parked.mark_of(service)):
                return
            if mark.state is State.PARKED or afresh:
                mark = Mark(State.WAKING, time.time())
                if not nodes.is_up(service) and not self._change_mark(host, mark):
                    return
            is_powered = (was_left_on and nodes.is_up(service)) or self._power_on(host)
        may_be_off = bool(self._settings.power_off_command) and not was_left_on
        if mark.state is State.WAKING:
            deadline = mark.since_s + self._settings.wake_timeout
            if is_powered and self._enable_when_up(host, may_be_off, deadline):
                return
            if is_powered:
                self._journal.failed("wake", f"{host} is not up after wake_timeout")
            self._late.add(host)
            self._change_mark(host, Mark(State.FAILED, time.time()))
        while not self._enable_when_up(host, may_be_off, time.time() + self._settings.wake_timeout):
            if not parked.mark_of(parked.service_of(self._api, host)):
                return
            self._power_on(host)

    def _power_on(self, host: str) -> bool:
        if self._settings.power_on_command:
            try:
                self._run(self._settings.power_on_command, host)
            except power.CommandFailed as error:
                self._journal.failed("wake", f"{host} cannot be switched on: {error}")
                return False
            self._journal.say(f"{host}: switched on")
        return True

    def _enable_when_up(self, host: str, may_be_off: bool, deadline: float) -> bool:
        """Return False if the host is still ours, and still down, at the deadline.

        Nova calls a service up for a minute after its last report, so only a new one counts.
        """
        begun_s, first = time.time(), parked.service_of(self._api, host)

        def is_over(service: Json | None) -> bool:
            if not service or not first or not parked.mark_of(service):
                return True
            has_reported = _updated_s(service) > _updated_s(first)
            return nodes.is_up(service) and (has_reported or not may_be_off)

        def shows_it_over(look: Look) -> bool:
            return look.begun_s > begun_s and host in look.services and is_over(look.services[host])

        if not is_over(first):
            # By the time of a look, not by the clock: an outage of the API is not the host's fault.
            limit = max(deadline, begun_s)
            self._wait(lambda: shows_it_over(self._look) or self._look.begun_s > limit)
            if not shows_it_over(self._look):
                return False
        self._insist_on_lock()
        if parked.enable(self._api, host):
            self._journal.switched(host, "woken")
        return True

    def _change_mark(self, host: str, mark: Mark) -> bool:
        self._insist_on_lock()
        return parked.change_mark(self._api, host, mark)

    def _run(
        self, command: Sequence[str], host: str, holds_lock: Callable[[], bool] | None = None
    ) -> None:
        with self._news:
            self._insist_on_lock()
            self._commands += 1
        try:
            power.run(command, host, self._settings.command_timeout, holds_lock)
        finally:
            with self._news:
                self._commands -= 1
                self._news.notify_all()

    def _wait(self, condition: Callable[[], bool]) -> None:
        with self._news:
            self._news.wait_for(lambda: self._is_stopped or condition())
        if self._is_stopped:
            raise _Stopped

    def _insist_on_lock(self) -> None:
        if self._is_stopped or not self._holds_lock():
            raise _Stopped


def can_wake(service: Json | None, settings: Settings) -> bool:
    """Whether a host is parked, and there is a way to bring it back."""
    mark = parked.mark_of(service)
    if not service or not mark or mark.state is State.FAILED:
        return False
    return bool(settings.power_on_command) or nodes.is_up(service)


def _updated_s(service: Json) -> float:
    return unix_time(service["updated_at"]) if service["updated_at"] else -math.inf
