"""Park and wake hosts, each in a thread of its own, and finish what an earlier run began.

Parking is: disable, wait for the boots under way, see that the host is empty, power off.
``waking`` has the way back.

To change a service that seems up, Nova calls it, which hangs if its host has just gone off. So
nothing is written after a power-off: a later run switches a parked host off again if it is up.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

from vbp_scheduler.openstack import nodes, occupancy, servers
from vbp_scheduler.openstack.api import Api, Json
from vbp_scheduler.openstack.power import commands, parked
from vbp_scheduler.openstack.power.parked import Mark, PowerState
from vbp_scheduler.optimization.service.bookkeeping import Bookkeeping
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.waking import Waker
from vbp_scheduler.optimization.service.workers import Observation, Workers
from vbp_scheduler.optimization.settings import OptimizeSettings

# Hosts that are being parked at the same moment: speed against load on the APIs.
_PARKS_AT_ONCE = 4


class PowerStates:
    """Hosts are named by their services. All public methods are for the thread of the checks."""

    def __init__(
        self,
        api: Api,
        settings: OptimizeSettings,
        journal: Journal,
        workers: Workers,
        is_on_hold: Callable[[], object] = lambda: False,
    ) -> None:
        self._api, self._settings, self._journal = api, settings, journal
        self._workers, self._is_on_hold = workers, is_on_hold
        self._bookkeeping = Bookkeeping(api, settings, journal, self._workers)
        self._waker = Waker(api, settings, journal, self._workers, self._bookkeeping)
        self._parks_at_once = threading.Semaphore(_PARKS_AT_ONCE)
        self._parking: dict[str, threading.Thread] = {}
        self._waking: dict[str, threading.Thread] = {}
        self._called_off: set[str] = set()  # of those that are being parked
        self._left_on: set[str] = set()  # parked, and known not to have been switched off
        self._fully_parked: set[str] = set()  # parked, and needs no further step
        self._unfit_for_parking: set[str] = set()  # parked, and found unfit for that: to be woken
        self._refusals: dict[str, str] = {}  # the last of may_park_command, by host

    @property
    def _observation(self) -> Observation:
        return self._workers.observation

    def reconfigure(self, settings: OptimizeSettings) -> None:
        self._settings = settings
        for part in (self._workers, self._bookkeeping, self._waker):
            part.reconfigure(settings)

    def forget_finished_work(self) -> None:
        """Forget the work that has ended. Only a later check is sure to show its results."""
        for threads in (self._parking, self._waking):
            for host in [host for host, thread in threads.items() if not thread.is_alive()]:
                del threads[host]
        self._bookkeeping.forget_ended()

    def observe(self, observation: Observation) -> None:
        self._workers.observe(observation)
        others = observation.services.keys() - {*self.ours(), *self._parking, *self._waking}
        for known in (self._left_on, self._fully_parked, self._unfit_for_parking, self._waker.late):
            known.difference_update(others)

    def resume(self) -> None:
        """Wake the hosts that were left half way, or should not have been parked."""
        for host, service in self._observation.services.items():
            mark = parked.mark_of(service)
            if mark and (mark.state is not PowerState.PARKED or host in self._unfit_for_parking):
                is_unfit = mark.state is PowerState.PARKED
                self.wake(host, "as it must not be parked" if is_unfit else "as that was begun")
        self._bookkeeping.update_if_due()

    @property
    def is_busy(self) -> bool:
        return bool(
            self._parking or self._waking.keys() - self._waker.late or self._bookkeeping.is_busy
        )

    def ours(self) -> list[str]:
        return sorted(
            h for h, service in self._observation.services.items() if parked.mark_of(service)
        )

    def is_waking(self, host: str) -> bool:
        return host in self._waking and not self.has_failed(host)

    def has_failed(self, host: str) -> bool:
        mark = parked.mark_of(self._observation.services.get(host))
        return host in self._waker.late or bool(mark and mark.state is PowerState.FAILED)

    def is_on(self, host: str) -> bool:
        """Whether a host takes servers, or soon will."""
        service = self._observation.services.get(host)
        takes_servers = service and service["status"] == "enabled" and nodes.is_up(service)
        return self.is_waking(host) or bool(takes_servers and host not in self._parking)

    def is_parked(self, host: str) -> bool:
        if host in self._waking:
            return False
        return host in self._parking or can_wake(
            self._observation.services.get(host), self._settings
        )

    def may_still_be_on(self, host: str) -> bool:
        """Whether a parked host may be on, though it should be off."""
        is_idle = host not in self._parking and host not in self._fully_parked
        return is_idle and self.is_parked(host) and nodes.is_up(self._observation.services[host])

    def count_off(self) -> int:
        """Count the parked hosts that have been switched off."""
        if not self._settings.power_off_command:
            return 0
        idle = (host for host in self._observation.services if host not in self._parking)
        return sum(self.is_parked(host) and not self.may_still_be_on(host) for host in idle)

    def park(self, node: nodes.ComputeNode, why: str) -> None:
        host = node.service_host
        if host in self._parking:  # a wake waits for only one thread's power-off
            return
        self._called_off.discard(host)
        self._parking[host] = self._workers.start(
            "park", f"park {host}", lambda: self._park(node, why)
        )

    def wake(self, host: str, why: str, afresh: bool = False) -> None:
        """``afresh`` gives a host that has failed to wake another whole wake_timeout."""
        if host in self._waking:
            return
        self._say_why(host, f"waking, {why}")
        service, parking = self._observation.services.get(host), self._parking.get(host)
        afresh = afresh or bool(service and nodes.is_up(service))
        if (mark := parked.mark_of(service)) and mark.state is PowerState.FAILED and not afresh:
            self._waker.late.add(host)
        else:
            self._waker.late.discard(host)
        self._called_off.add(host)
        self._workers.notify()
        self._fully_parked.discard(host)
        self._waking[host] = self._workers.start(
            "wake", f"wake {host}", lambda: self._wake(host, parking, afresh)
        )

    def wake_every_host(self, observation: Observation) -> None:
        """Wake every host, after a check that could not see the boots under way. Park none."""
        why = "as Nova does not list its servers, so that the room is unknown"
        for host in list(self._parking):
            self.wake(host, why)
        self.observe(observation)
        for host in self.ours():
            self.wake(host, why)

    def stop(self) -> None:
        self._workers.stop()

    def _say_why(self, host: str, text: str) -> None:
        service = self._observation.services.get(host)
        self._journal.say(f"{host}: {text}" + (f" (service {service['id']})" if service else ""))

    def _park(self, node: nodes.ComputeNode, why: str) -> None:
        host = node.service_host
        if not parked.mark_of(self._observation.services.get(host)):
            with self._parks_at_once:
                if host in self._called_off or not self._may_park(host):
                    return
                if self._is_on_hold():
                    return
                self._say_why(host, f"parking, as {why}")
                self._workers.require_lock()
                if not parked.disable(self._api, host, Mark(PowerState.PARKED, time.time())):
                    return
                self._left_on.add(host)
                self._journal.switched(host, "parked")
        elif not self._may_park(host):
            self._unfit_for_parking.add(host)
            return
        self._wait_for_boots(host)
        with self._parks_at_once:
            if host in self._called_off:
                return
            occupants = occupancy.occupants(self._api, node)
            is_empty = occupants.is_empty and not occupants.leaks
            if is_empty and not self._is_on_hold():  # or else a later review goes on from here
                self._power_off(host)
        if not is_empty:
            self._journal.say(f"{host}: has a server or an allocation after all")
            self._unfit_for_parking.add(host)

    def _may_park(self, host: str) -> bool:
        self._workers.require_lock()
        if not (refusal := refusal_to_park(host, self._settings)):
            return True
        if self._refusals.get(host) != refusal:
            self._refusals[host] = refusal
            self._journal.say(f"{host}: stays on, since {refusal}")
        return False

    def _wait_for_boots(self, host: str) -> None:
        """The scheduler may have chosen the host, or made it an alternate, while it was on."""
        disabled_s = time.time()

        def have_ended() -> bool:
            observation = self._observation
            starts = (
                observation.placing[uuid] for uuid in under_way if uuid in observation.placing
            )
            return observation.begun_s > max(starts, default=-math.inf) + servers.LONGEST_PLACING_S

        self._workers.wait(
            lambda: self._observation.begun_s > disabled_s or host in self._called_off
        )
        under_way = set(self._observation.placing)
        self._workers.wait(lambda: have_ended() or host in self._called_off)

    def _power_off(self, host: str) -> None:
        if self._settings.power_off_command:
            service = parked.service_of(self._api, host)
            if not service or not parked.mark_of(service):
                return
            self._bookkeeping.prepare_power_off(service)
            # That may have taken a while, and vbp maintain may have begun to wake the host.
            mark = parked.mark_of(parked.service_of(self._api, host))
            if host in self._called_off or not mark or mark.state is not PowerState.PARKED:
                return
            self._left_on.discard(host)
            try:
                self._workers.run(self._settings.power_off_command, host, ends_with_lock=True)
            except commands.CommandFailed as error:
                self._journal.failed("power_off", f"{host} stays parked, and may be on: {error}")
                return
            self._journal.say(f"{host}: switched off")
        self._fully_parked.add(host)

    def _wake(self, host: str, parking: threading.Thread | None, afresh: bool) -> None:
        if parking:
            parking.join()
        was_left_on = host in self._left_on
        self._left_on.discard(host)
        self._waker.wake(host, was_left_on, afresh)


def refusal_to_park(host: str, settings: OptimizeSettings) -> str | None:
    """Ask the operator's may_park_command. One that cannot answer refuses."""
    try:
        if settings.may_park_command:
            commands.run(settings.may_park_command, host, settings.command_timeout)
    except commands.CommandFailed as error:
        return str(error)
    return None


def can_wake(service: Json | None, settings: OptimizeSettings) -> bool:
    """Whether a host is parked, and there is a way to bring it back."""
    mark = parked.mark_of(service)
    if not service or not mark or mark.state is PowerState.FAILED:
        return False
    return bool(settings.power_on_command) or nodes.is_up(service)
