"""One live migration: ask for it, wait until Nova has cleaned up, and say how it ended."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Mapping

from vbp_scheduler.openstack import census, providers, servers
from vbp_scheduler.openstack.api import Api, CloudError, Json, Outage
from vbp_scheduler.openstack.moving import waiting
from vbp_scheduler.openstack.nodes import Node
from vbp_scheduler.openstack.rules.refusals import Scope
from vbp_scheduler.openstack.servers import Server

# A server is ACTIVE on its new host a little before Nova frees its room on the old one.
CLEAN_UP_S = 120.0
# Longer leaves Nova more time to free a deleted server's room itself; shorter goes on sooner.
_ORPHAN_S = 15.0
_FAILED = ("error", "failed", "cancelled")
_Held = Mapping[str, providers.Amounts]  # on the source before the migration, by consumer


class MoveFailed(Exception):
    """The cloud does not match the plan, or Nova did not carry out a move."""

    def __init__(self, reason: str, lesson: Scope | None = None) -> None:
        super().__init__(reason)
        self.lesson = lesson  # set if the same attempt would fail again


class ServerDeleted(Exception):
    pass


class CalledOff(Exception):
    """Nova was not asked."""


class Migration:
    def __init__(
        self, api: Api, server_id: str, timeout_s: float, should_stop: Callable[[], bool]
    ) -> None:
        self._api, self._id, self._timeout_s = api, server_id, timeout_s
        self._clean_up_s, self._should_stop = min(timeout_s, CLEAN_UP_S), should_stop

    def settle(self) -> waiting.Work[Server]:
        """Wait for the end of a migration that someone else began, and return the server."""
        if not (yield from self._wait_for_end(self._timeout_s)):
            raise MoveFailed(f"{self._overdue}; it may yet do so")
        return (yield from self._server())

    def run(
        self, source: Node, destination: Node, held: _Held, may_abort: bool
    ) -> waiting.Work[None]:
        """Nova's scheduler checks the destination with all of its filters, and claims the room."""
        try:
            yield from self._request(destination)
            is_overdue = not (yield from self._wait_for_end(self._timeout_s))
            if is_overdue and not (may_abort and (yield from self._abort())):
                lesson = Scope.SERVER if may_abort else None
                raise MoveFailed(f"{self._overdue}; it may yet do so", lesson)
            server = yield from self._server()
        except ServerDeleted:
            yield from self._free_orphans(source, held)
            raise
        if is_overdue and server.host == source.service_host and server.status != "ERROR":
            raise MoveFailed(
                f"{self._overdue}, and was aborted; it is on {source.name}", Scope.SERVER
            )
        self._judge(server, source, destination)

    @property
    def _overdue(self) -> str:
        return f"its migration has not ended after {self._timeout_s:g} s"

    def _server(self) -> waiting.Work[Server]:
        server = servers.get(self._api, self._id)
        if server and not server.is_deleted:
            return server
        # A later move may need its room.
        yield from waiting.until(lambda: not self._task().endswith("deleting"), self._clean_up_s)
        raise ServerDeleted

    def _task(self) -> str:
        server = servers.get(self._api, self._id)
        return server.task if server else ""

    def _latest(self) -> Json:
        found = self._api.migrations(instance_uuid=self._id, migration_type="live-migration")
        return max(found, key=lambda record: (record["created_at"], record["id"]), default={})

    def _request(self, destination: Node) -> waiting.Work[None]:
        """A request that got no answer may have arrived, so look before sending it again."""
        action = {"os-migrateLive": {"host": destination.service_host, "block_migration": "auto"}}
        before, deadline = self._latest().get("uuid"), time.monotonic() + self._api.patience_s
        while True:
            if self._should_stop():  # the checks, or an outage, may have taken minutes
                raise CalledOff
            try:
                self._api.request("compute", "POST", f"/servers/{self._id}/action", action)
                return
            except Outage as error:
                yield
                if self._task() == "migrating" or self._latest().get("uuid") != before:
                    return
                if error.status == 500:
                    raise MoveFailed(str(error)) from error
                if time.monotonic() > deadline:
                    raise
            except CloudError as error:
                yield from self._server()
                raise _rejection(error, destination) from error

    def _wait_for_end(self, timeout_s: float) -> waiting.Work[bool]:
        if not (yield from waiting.until(lambda: self._task() != "migrating", timeout_s)):
            return False
        # If the room is never freed, the check before a move that needs it will say so.
        yield from waiting.until(self._is_cleaned_up, self._clean_up_s)
        return True

    def _is_cleaned_up(self) -> bool:
        latest = self._latest()
        if not latest or latest["status"] in _FAILED:
            return True
        return latest["status"] in census.ENDED and not providers.allocations(
            self._api, latest["uuid"]
        )

    def _abort(self) -> waiting.Work[bool]:
        if latest := self._latest():
            with contextlib.suppress(CloudError):  # Nova refuses once the guest has switched
                path = f"/servers/{self._id}/migrations/{latest['id']}"
                self._api.request("compute", "DELETE", path)
        return (yield from self._wait_for_end(self._clean_up_s))

    def _judge(self, server: Server, source: Node, destination: Node) -> None:
        status = self._latest().get("status")
        has_arrived = server.host == destination.service_host
        if has_arrived and server.status != "ERROR" and status not in _FAILED:
            return
        cause, advice = self._explain()
        if has_arrived or "post_live_migration" in server.fault:
            raise MoveFailed(
                f"the guest runs on {destination.name}, but the clean-up after its migration "
                f"failed; Nova has it as {server.status} on {server.host}. {advice}"
            )
        if server.status == "ERROR":
            raise MoveFailed(
                f"it is in ERROR. Nova has it on {server.host}, but before any reboot see whether "
                f"the guest runs on {source.name} or on {destination.name}. {advice}"
            )
        stayed = f"Nova did not move it; it is {server.status} on {server.host}."
        if status == "cancelled":  # by someone, or by Nova's own limit on a migration's time
            raise MoveFailed(f"{stayed} Its migration was aborted. {advice}", Scope.SERVER)
        raise MoveFailed(f"{stayed} {cause}{advice}", Scope.ROUTE)

    def _explain(self) -> tuple[str, str]:
        path = f"/servers/{self._id}/os-instance-actions"
        version = "2.84" if self._api.newest_compute_version >= (2, 84) else None  # with details
        try:
            actions = self._api.nova(path)["instanceActions"]  # the newest first
            request = next(a["request_id"] for a in actions if a["action"] == "live-migration")
            events = self._api.nova(f"{path}/{request}", version)["instanceAction"]["events"]
        except (CloudError, StopIteration):
            return "", "See Nova's logs."
        advice = f"Nova's logs have more under {request}."
        on_hosts = [event for event in events if event["event"].startswith("compute_")]
        for event in on_hosts:
            if event["result"] == "Error":
                detail = f": {event['details'].rstrip('.')}" if event.get("details") else ""
                return f"{event['event'].removeprefix('compute_')} failed{detail}. ", advice
        return "" if on_hosts else "The scheduler did not accept the destination. ", advice

    def _free_orphans(self, source: Node, held: _Held) -> waiting.Work[None]:
        """Nova can leak the allocations of a server that is deleted during its migration."""

        def orphans() -> list[str]:
            own = [self._id] if providers.allocations(self._api, self._id) else []
            # The migration's record went with the server. Its allocation is new, and of this size.
            tree = providers.read_node(self._api, source.uuid)
            new = set(census.occupants(self._api, source, tree).leaks) - held.keys()
            return [*own, *(uuid for uuid in new if tree.held[uuid] == held.get(self._id))]

        if servers.get(self._api, self._id):  # a soft deletion keeps its room
            return
        if not (yield from waiting.until(lambda: not orphans(), _ORPHAN_S)):
            for uuid in orphans():
                with contextlib.suppress(CloudError):  # the next snapshot names what is left
                    self._api.request("placement", "DELETE", f"/allocations/{uuid}")


def _rejection(error: CloudError, destination: Node) -> MoveFailed:
    """Nova's API turns some requests away before the scheduler sees them."""
    # It looks for the destination in the server's own cell only.
    if error.status == 400 and f"host {destination.service_host} could not be found" in str(error):
        return MoveFailed(f"{destination.name} is in another cell ({error})", Scope.CELLS)
    is_lasting = error.status == 400 or (error.status == 409 and "share" in str(error))
    return MoveFailed(str(error), Scope.SERVER if is_lasting else None)
