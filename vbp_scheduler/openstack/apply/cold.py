"""A cold migration, of a stopped server.

Nova cold-migrates a running server too, by stopping it, and has no "only if it is stopped". So
the server is locked from the last check of its state until Nova has taken the request. From then on
Nova itself refuses to start it.
"""

from __future__ import annotations

import contextlib

from vbp_scheduler.openstack.api import CloudError
from vbp_scheduler.openstack.apply import (
    blame,
    brief_lock,
    hypervisor,
    in_flight,
    migration,
    waiting,
)
from vbp_scheduler.openstack.apply.errors import MoveFailed


class ColdMigration(migration.Migration):
    kind, action = in_flight.COLD, "migrate"

    def _start(self, begun: in_flight.NotedMigration) -> waiting.Work[in_flight.NotedMigration]:
        api, server_id = self._api, self._server.id
        self._check_hypervisors()
        ticket = brief_lock.prepare(api, server_id)
        if (yield from self._current()).locked:
            ticket = brief_lock.NO_LOCK
        # This must not fail: after a kill, only the note leads to the unlock and the confirmation.
        begun = begun._replace(lock_ticket=ticket)
        in_flight.note(api, begun)
        try:
            if ticket != brief_lock.NO_LOCK:
                brief_lock.take(api, server_id)
            yield from self._check_still_stopped()
            yield from self._request({"migrate": {"host": self._destination.service_host}}, begun)
        finally:
            with contextlib.suppress(CloudError):  # ``in_flight.try_to_finish`` tries again
                brief_lock.release(api, server_id, ticket)
        return begun

    def _before_asking_again(self) -> waiting.Work[None]:
        return self._check_still_stopped()

    def _finish(self, begun: in_flight.NotedMigration) -> waiting.Work[None]:
        yield from migration.finish_noted(self._api, begun, self._limit)
        if self._latest().get("status") in ("finished", "confirming"):
            raise MoveFailed(
                f"it is on {self._destination.name}, but its migration is not confirmed yet, which "
                f"needs {self._source.name} to be up; the next run confirms it"
            )

    def _blame(self, events: blame.Events, status: str) -> blame.Blame:
        return events.of_cold_migration()

    def _check_still_stopped(self) -> waiting.Work[None]:
        server = yield from self._current()
        if server.task or not server.is_stopped:
            raise MoveFailed(f"it is no longer stopped, but {server.task or server.status}")
        if not server.locked:
            raise MoveFailed(
                "it was unlocked just before its cold migration, perhaps by another run of vbp"
            )

    def _check_hypervisors(self) -> None:
        """Nova asks neither host first, and a dead hypervisor leaves the server in ERROR."""
        try:
            runs = hypervisor.guest_runs(self._api, self._server.id)
        except hypervisor.NoAnswer as error:
            raise MoveFailed(
                f"the hypervisor of the source, {self._source.name}, does not answer ({error})"
            ) from error
        if runs:
            raise MoveFailed(f"Nova has it as stopped, but its guest runs on {self._source.name}")
        if hypervisor.is_known_to_be_down(self._api, self._destination.service_host):
            raise MoveFailed(
                f"the hypervisor of the destination, {self._destination.name}, does not answer"
            )
