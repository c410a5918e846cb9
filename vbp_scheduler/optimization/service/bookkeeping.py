"""Keep the notes on parked hosts true, and their state in Masakari.

A host is put on maintenance before it goes off, so that Masakari does not take that for a failure.
A note says that we owe it its HA, until the host is enabled and no longer on maintenance.
"""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator

from vbp_scheduler.openstack import nodes
from vbp_scheduler.openstack.api import Api, CloudError, Json
from vbp_scheduler.openstack.power import masakari, parked
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.workers import Observation, Workers
from vbp_scheduler.optimization.settings import OptimizeSettings

# After a failure. Masakari refuses changes for as long as it evacuates any host of a segment.
_RETRY_S = 60


class Bookkeeping:
    def __init__(
        self, api: Api, settings: OptimizeSettings, journal: Journal, workers: Workers
    ) -> None:
        self._api, self._settings, self._journal, self._workers = api, settings, journal, workers
        self._thread: threading.Thread | None = None
        self._states: object = None  # of the services, at the last update
        self._retry_s = math.inf

    @property
    def is_busy(self) -> bool:
        return self._thread is not None

    def reconfigure(self, settings: OptimizeSettings) -> None:
        self._settings = settings

    def forget_ended(self) -> None:
        if self._thread and not self._thread.is_alive():
            self._thread = None

    def update_if_due(self) -> None:
        """For the thread of the checks. The update has its own, since Masakari may hang."""
        observation = self._workers.observation
        states = {host: _state(service) for host, service in observation.services.items()}
        if not self._thread and (states != self._states or observation.begun_s >= self._retry_s):
            self._states, self._retry_s = states, observation.begun_s + _RETRY_S
            subject = "update the notes on parked hosts"
            self._thread = self._workers.start("park", subject, lambda: self._update(observation))

    def prepare_power_off(self, service: Json) -> None:
        """Raises CloudError, and then the host must stay on."""
        self._workers.require_lock()
        parked.note_marks(self._api, [service])
        if self._has_masakari():
            parked.note_ha_owed(self._api, service, True)
            masakari.set_maintenance(self._api, service["host"], True)

    @contextlib.contextmanager
    def restoring_ha(self, host: str) -> Iterator[None]:
        """Around the enabling of a host, which no trouble with Masakari may hold up."""
        service = None
        try:
            if self._has_masakari() and (service := parked.service_of(self._api, host)):
                self._workers.require_lock()
                if parked.mark_of(service):  # Masakari may have put it on maintenance by itself
                    parked.note_ha_owed(self._api, service, True)
        except CloudError as error:
            self._journal.failed("wake", f"{host} may stay on maintenance in Masakari: {error}")
        yield
        if service and parked.mark_of(service):
            self._restore_ha(host)

    def _update(self, observation: Observation) -> None:
        self._workers.require_lock()
        parked.note_marks(self._api, observation.services.values())
        for host, service in observation.services.items():
            if parked.is_overwritten(service) and not nodes.is_up(service):
                self._workers.require_lock()
                parked.restore_reason(self._api, host)
        owed = (
            parked.enabled_without_ha(self._api, observation.services)
            if self._has_masakari()
            else []
        )
        restored = [self._restore_ha(host) for host in owed]
        if all(restored):
            self._retry_s = math.inf

    def _restore_ha(self, host: str) -> bool:
        """Return False if it must be tried again."""
        try:
            service = parked.service_of(self._api, host)
            if service and service["status"] == "enabled" and nodes.is_up(service):
                self._workers.require_lock()
                masakari.set_maintenance(self._api, host, False)
                parked.note_ha_owed(self._api, service, False)
        except CloudError as error:
            self._journal.failed("wake", f"{host} is still on maintenance in Masakari: {error}")
            return False
        return True

    def _has_masakari(self) -> bool:
        return "masakari" not in self._settings.ignored_services and masakari.is_installed(
            self._api
        )


def _state(service: Json) -> object:
    reason = service["disabled_reason"], parked.is_overwritten(service)
    return service["status"], service["state"], service["forced_down"], reason
