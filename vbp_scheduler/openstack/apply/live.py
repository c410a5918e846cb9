"""A live migration, of a running or paused server."""

from __future__ import annotations

import logging

from vbp_scheduler.openstack.api import CloudError
from vbp_scheduler.openstack.apply import blame, hypervisor, in_flight, migration, waiting
from vbp_scheduler.openstack.restrictions.refusals import RefusalScope

LOG = logging.getLogger(__name__)


class LiveMigration(migration.Migration):
    kind, action = in_flight.LIVE, "live-migration"

    def _start(self, begun: in_flight.NotedMigration) -> waiting.Work[in_flight.NotedMigration]:
        try:
            in_flight.note(self._api, begun)
        except CloudError as error:  # Nova finishes a live migration by itself
            LOG.warning("a later run will not know of this migration: %s", error)
        host = self._destination.service_host
        action = {"os-migrateLive": {"host": host, "block_migration": "auto"}}
        yield from self._request(action, begun)
        return begun

    def _blame(self, events: blame.Events, status: str) -> blame.Blame:
        source = self._source.name
        by_events = events.of_live_migration(source, self._destination.name, status)
        if by_events.refusal_scope is RefusalScope.SERVER:
            # No event shows that the source's hypervisor died during the copy.
            try:
                hypervisor.guest_runs(self._api, self._server.id)
            except hypervisor.NoAnswer:
                cause = f"The hypervisor of the source, {source}, does not answer."
                return blame.Blame(cause, None)
            except CloudError:  # the API is down, which must not hide a damaged server
                return blame.Blame(by_events.cause, None)
        return by_events
