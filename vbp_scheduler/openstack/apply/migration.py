"""One migration, live or cold: ask for it, wait until Nova has cleaned up, and judge its end.

vbp never aborts a migration. On Nova 33 and 34 an abort leaves the healthy server in ERROR, and on
any release it would pre-empt the operator's live_migration_timeout_action.
"""

from __future__ import annotations

import abc
import contextlib
import dataclasses
import time
from collections.abc import Callable, Mapping

from vbp_scheduler.openstack import occupancy, providers, servers
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError, Json
from vbp_scheduler.openstack.apply import blame, halt, in_flight, waiting
from vbp_scheduler.openstack.apply.errors import CalledOff, MoveFailed, ServerDamaged, ServerDeleted
from vbp_scheduler.openstack.nodes import ComputeNode
from vbp_scheduler.openstack.restrictions.refusals import RefusalScope
from vbp_scheduler.openstack.servers import Server

# A server is ACTIVE on its new host a little before Nova frees its room on the old one.
CLEAN_UP_S = 120.0
# Longer leaves Nova more time to free a deleted server's room itself; shorter goes on sooner.
_ORPHAN_S = 15.0
Held = Mapping[str, providers.Amounts]  # on the source before the migration, by consumer


@dataclasses.dataclass(frozen=True)
class Limit:
    """How long vbp waits for one migration, and the option that says so."""

    seconds: float
    option: str

    @property
    def message(self) -> str:
        return (
            f"its migration has not ended after {self.seconds:g} s ({self.option}); Nova goes on "
            "with it, and may yet finish it"
        )

    @property
    def clean_up_s(self) -> float:
        return min(self.seconds, CLEAN_UP_S)


def current(api: Api, server_id: str, limit: Limit) -> waiting.Work[Server]:
    """Return a server as it is now. Raises ServerDeleted, once its room is free."""

    def is_gone() -> bool:
        server = servers.get(api, server_id)
        return not (server and server.task.endswith("deleting"))

    server = servers.get(api, server_id)
    if server and not server.is_deleted:
        return server
    yield from waiting.until(is_gone, limit.clean_up_s)
    raise ServerDeleted


def wait_for_earlier(api: Api, server_id: str, limit: Limit) -> waiting.Work[Server]:
    """Wait for a migration that someone else or an earlier run began, and return the server."""
    if not (yield from waiting.until(lambda: not _is_moving(api, server_id), limit.seconds)):
        raise MoveFailed(limit.message)
    for begun in in_flight.noted(api.aggregates()):
        if begun.server_id == server_id:
            yield from finish_noted(api, begun, limit)
    for kind in (in_flight.LIVE, in_flight.COLD):
        yield from _wait_for_clean_up(api, server_id, kind, limit)
    return (yield from current(api, server_id, limit))


class Migration(abc.ABC):
    kind: str  # in_flight.LIVE or COLD
    action: str  # its name among a server's instance actions

    def __init__(
        self,
        api: Api,
        server: Server,
        source: ComputeNode,
        destination: ComputeNode,
        limit: Limit,
        should_stop: Callable[[], bool],
    ) -> None:
        self._api, self._server, self._limit = api, server, limit
        self._source, self._destination, self._should_stop = source, destination, should_stop

    def run(self, held: Held) -> waiting.Work[None]:
        """Nova's scheduler checks the destination with all of its filters, and claims the room.

        Raises one of ``errors``, or CloudError.
        """
        begun = in_flight.NotedMigration(
            self._server.id, self.kind, self._latest_id(), self._destination.service_host
        )
        try:
            begun = yield from self._start(begun)
            with contextlib.suppress(CloudError):  # only a later run would need the note
                in_flight.note_again_if_lost(self._api, begun)
            has_ended = yield from waiting.until(
                lambda: not _is_moving(self._api, self._server.id), self._limit.seconds
            )
            if not has_ended:
                raise MoveFailed(self._limit.message, RefusalScope.SERVER)
            yield from self._finish(begun)
            yield from _wait_for_clean_up(self._api, self._server.id, self.kind, self._limit)
            yield from self._judge()
        except ServerDeleted:
            yield from self._free_orphans(held)
            raise

    @abc.abstractmethod
    def _start(self, begun: in_flight.NotedMigration) -> waiting.Work[in_flight.NotedMigration]:
        """Note the migration, ask Nova for it, and return the note."""

    @abc.abstractmethod
    def _blame(self, events: blame.Events, status: str) -> blame.Blame:
        """Say why the server did not arrive."""

    def _finish(self, begun: in_flight.NotedMigration) -> waiting.Work[None]:
        """Do what Nova needs once the server has stopped moving."""
        yield from ()

    def _current(self) -> waiting.Work[Server]:
        return current(self._api, self._server.id, self._limit)

    def _latest(self) -> Json:
        return _latest(self._api, self._server.id, self.kind)

    def _latest_id(self) -> str:
        return self._latest().get("uuid", "none")

    def _request(self, action: Json, begun: in_flight.NotedMigration) -> waiting.Work[None]:
        """A request that got no answer may have arrived, so look before sending it again."""
        path = f"/servers/{self._server.id}/action"
        deadline = time.monotonic() + self._api.patience_s
        while True:
            if self._should_stop():  # the checks, or an outage, may have taken minutes
                raise CalledOff
            try:
                self._api.request("compute", "POST", path, action)
                return
            except ApiOutage as error:
                yield
                if _is_moving(self._api, self._server.id) or self._latest_id() != begun.previous:
                    return
                if error.status == 500:
                    raise MoveFailed(str(error)) from error
                if time.monotonic() > deadline:
                    raise
                yield from self._before_asking_again()
            except CloudError as error:
                yield from self._current()
                raise _rejection(error, self._destination) from error

    def _before_asking_again(self) -> waiting.Work[None]:
        yield from ()

    def _judge(self) -> waiting.Work[None]:
        """Raise MoveFailed or ServerDamaged, unless the server has arrived unharmed."""
        server, status = (yield from self._current()), self._latest().get("status", "")
        source, destination = self._source.name, self._destination.name
        has_arrived = server.host == self._destination.service_host
        if has_arrived and not halt.is_broken(self._api, server) and status not in in_flight.FAILED:
            return
        events = blame.Events(self._api, server.id, self.action)
        if events.reached_the_copy and not has_arrived:
            yield from in_flight.wait_for_late_error(self._api, server.id)
            server = yield from self._current()
        if status == "reverted":
            raise MoveFailed(f"someone reverted its migration; it is on {server.host}")
        if has_arrived and server.status != "ERROR" and status not in in_flight.FAILED:
            raise ServerDamaged(
                f"it is on {destination}, but its guest is not running. {events.advice}"
            )
        if self.kind == in_flight.LIVE and (has_arrived or "post_live_migration" in server.fault):
            raise ServerDamaged(
                f"the guest runs on {destination}, but the clean-up after its migration "
                f"failed; Nova has it as {server.status} on {server.host}. {events.advice}"
            )
        cause, refusal_scope = self._blame(events, status)
        if server.status == "ERROR" or has_arrived:
            raise ServerDamaged(
                f"it is in {server.status}. {cause} Nova has it on {server.host}, but before any "
                f"reboot see whether the guest is on {source} or on {destination}. {events.advice}",
                refusal_scope,
            )
        if halt.is_broken(self._api, server):
            raise ServerDamaged(f"its guest is no longer running. {cause} {events.advice}")
        raise MoveFailed(
            f"Nova did not move it; it is {server.status} on {server.host}. {cause} "
            f"{events.advice}",
            refusal_scope,
        )

    def _free_orphans(self, held: Held) -> waiting.Work[None]:
        """Nova can leak the allocations of a server that is deleted during its migration."""
        api, server_id = self._api, self._server.id

        def orphans() -> list[str]:
            own = [server_id] if providers.allocations(api, server_id) else []
            # The migration's record went with the server. Its allocation is new, and of this size.
            tree = providers.read_node(api, self._source.uuid)
            new = set(occupancy.occupants(api, self._source, tree).leaks) - held.keys()
            return [*own, *(uuid for uuid in new if tree.held[uuid] == held.get(server_id))]

        if servers.get(api, server_id):  # a soft deletion keeps its room
            return
        if not (yield from waiting.until(lambda: not orphans(), _ORPHAN_S)):
            for uuid in orphans():
                with contextlib.suppress(CloudError):  # the next snapshot names what is left
                    api.request("placement", "DELETE", f"/allocations/{uuid}")


def finish_noted(api: Api, begun: in_flight.NotedMigration, limit: Limit) -> waiting.Work[None]:
    """Take the last steps of a migration whose server has stopped moving."""
    yield from waiting.until(lambda: in_flight.try_to_finish(api, begun), limit.clean_up_s)


def _is_moving(api: Api, server_id: str) -> bool:
    server = servers.get(api, server_id)
    return bool(server and server.is_moving and server.status != "ERROR")


def _latest(api: Api, server_id: str, kind: str) -> Json:
    listed = in_flight.records(api, server_id, kind)
    return listed[-1] if listed else {}


def _wait_for_clean_up(api: Api, server_id: str, kind: str, limit: Limit) -> waiting.Work[None]:
    """If the room is never freed, the check before a move that needs it will say so."""

    def is_cleaned_up() -> bool:
        latest = _latest(api, server_id, kind)
        # A finished cold migration keeps its room until someone confirms it.
        if not latest or latest["status"] in (*in_flight.FAILED, "finished"):
            return True
        # Nova marks it as confirmed first, then stops showing VERIFY_RESIZE, then frees the room.
        return latest["status"] in occupancy.ENDED and not providers.allocations(
            api, latest["uuid"]
        )

    yield from waiting.until(is_cleaned_up, limit.clean_up_s)


def _rejection(error: CloudError, destination: ComputeNode) -> MoveFailed:
    """Nova's API turns some requests away before the scheduler sees them."""
    # It looks for the destination in the server's own cell only.
    if error.status == 400 and f"host {destination.service_host} could not be found" in str(error):
        return MoveFailed(f"{destination.name} is in another cell ({error})", RefusalScope.CELLS)
    is_permanent = error.status == 400 or (error.status == 409 and "share" in str(error))
    return MoveFailed(str(error), RefusalScope.SERVER if is_permanent else None)
