"""Wake a host: power on, wait for its service and for its hypervisor, and enable it."""

from __future__ import annotations

import contextlib
import threading
import time

from vbp_scheduler.openstack import nodes
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError, Json
from vbp_scheduler.openstack.power import commands, parked, uptime
from vbp_scheduler.openstack.power.parked import Mark, PowerState
from vbp_scheduler.optimization.service.bookkeeping import Bookkeeping
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.workers import Observation, Workers
from vbp_scheduler.optimization.settings import OptimizeSettings

# Hosts that are being switched on at the same moment: speed against load on the APIs.
_WAKES_AT_ONCE = 32


class Waker:
    def __init__(
        self,
        api: Api,
        settings: OptimizeSettings,
        journal: Journal,
        workers: Workers,
        bookkeeping: Bookkeeping,
    ) -> None:
        self._api, self._settings, self._journal = api, settings, journal
        self._workers, self._bookkeeping = workers, bookkeeping
        self._at_once = threading.Semaphore(_WAKES_AT_ONCE)
        self._uptimes = uptime.Uptimes(api)
        self.late: set[str] = set()  # still waited for, but no longer counted on

    def reconfigure(self, settings: OptimizeSettings) -> None:
        self._settings = settings

    def wake(self, host: str, was_left_on: bool, afresh: bool) -> None:
        """Return only when the host is enabled, or no longer ours."""
        self._uptimes.forget(host)
        with self._at_once:
            service = parked.service_of(self._api, host)
            if not service or not (mark := parked.mark_of(service)):
                return
            if mark.state is PowerState.PARKED or afresh:
                mark = Mark(PowerState.WAKING, time.time())
                if not nodes.is_up(service) and not self._change_mark(host, mark):
                    return
            if self._settings.hypervisor_timeout and not nodes.is_up(service):
                # nova-compute audits as it starts, so the next audit need not be waited for.
                with contextlib.suppress(CloudError):
                    self._uptimes.shows_audit(host)
            is_powered = (was_left_on and nodes.is_up(service)) or self._power_on(host)
        may_be_off = bool(self._settings.power_off_command) and not was_left_on
        timeout = self._settings.wake_timeout
        if mark.state is PowerState.WAKING:
            if is_powered:
                if not (fault := self._enable_when_ready(host, may_be_off, mark.since_s + timeout)):
                    return
                self._journal.failed("wake", f"{host} {fault}")
            try:
                self._change_mark(host, Mark(PowerState.FAILED, time.time()))
            finally:  # only now, since a single run ends when all that are left are late
                self.late.add(host)
        while self._enable_when_ready(host, may_be_off, time.time() + timeout):
            if not parked.mark_of(parked.service_of(self._api, host)):
                return
            self._power_on(host)

    def _power_on(self, host: str) -> bool:
        if self._settings.power_on_command:
            try:
                self._workers.run(self._settings.power_on_command, host)
            except commands.CommandFailed as error:
                self._journal.failed("wake", f"{host} cannot be switched on: {error}")
                return False
            self._journal.say(f"{host}: switched on")
        return True

    def _enable_when_ready(self, host: str, may_be_off: bool, deadline: float) -> str | None:
        """Return what is wrong with a host that is still ours and cannot take servers."""
        if not self._wait_for_service(host, may_be_off, deadline):
            return "is not up after wake_timeout"
        if not self._wait_for_hypervisor(host):
            return "is up, but its hypervisor does not answer: see whether libvirtd runs there"
        with self._bookkeeping.restoring_ha(host):
            self._workers.require_lock()
            if parked.enable(self._api, host):
                self._journal.switched(host, "woken")
        return None

    def _wait_for_service(self, host: str, may_be_off: bool, deadline: float) -> bool:
        """Return False if the host is still ours, and still down, at the deadline."""
        begun_s, first, workers = time.time(), parked.service_of(self._api, host), self._workers

        def is_over(service: Json | None) -> bool:
            if not service or not first or not parked.mark_of(service):
                return True
            return nodes.is_up(service) and (nodes.has_reported(service, first) or not may_be_off)

        def shows_it_over(observation: Observation) -> bool:
            return (
                observation.begun_s > begun_s
                and host in observation.services
                and is_over(observation.services[host])
            )

        if is_over(first):
            return True
        # By the time of a check, not by the clock: an outage of the API is not the host's fault.
        limit = max(deadline, begun_s)
        workers.wait(
            lambda: shows_it_over(workers.observation) or workers.observation.begun_s > limit
        )
        return shows_it_over(workers.observation)

    def _wait_for_hypervisor(self, host: str) -> bool:
        """Return False if the host is still ours, and no resource audit has succeeded in time."""
        if not self._settings.hypervisor_timeout:
            return True
        deadline = time.time() + self._settings.hypervisor_timeout
        while parked.mark_of(self._workers.observation.services.get(host)):
            is_last_try = self._workers.observation.begun_s > deadline
            with contextlib.suppress(ApiOutage):  # also when Nova asks the host, and gets no answer
                if self._uptimes.shows_audit(host):
                    break
            if is_last_try:
                return False
            self._workers.wait_for_next_check()
        return True

    def _change_mark(self, host: str, mark: Mark) -> bool:
        self._workers.require_lock()
        return parked.change_mark(self._api, host, mark)
