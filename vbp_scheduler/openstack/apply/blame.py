"""Whose fault a failed migration was, from the events that Nova records for it.

Only a cause that lies in the server or between the two hosts is remembered. A fault of one host or
of the control plane is temporary, and says nothing about where servers can go.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from vbp_scheduler.openstack import servers
from vbp_scheduler.openstack.api import Api, CloudError, Json
from vbp_scheduler.openstack.restrictions.refusals import RefusalScope

# Nova gives the message of its own exceptions, and only the class of any other.
_HOST_IS_DOWN = re.compile(
    "Connection to the hypervisor is broken|HypervisorUnavailable|libvirtError|MessagingTimeout"
    "|Compute service of .* is unavailable"
)
# A host could not use Neutron, Cinder, Glance, Placement or Keystone.
_SERVICE_IS_DOWN = re.compile(
    "ConnectFailure|ConnectTimeout|ConnectionFailed|DiscoveryFailure|NeutronClientException"
    r"|\b(ServiceUnavailable|InternalServerError|BadGateway|GatewayTimeout|Unauthorized)"
    "|Connection to (cinder|glance) host|[Nn]eutron client could not"
)
# The source makes these checks, but they are about the pair of hosts.
_PAIR_IS_UNFIT = re.compile(
    "is not on (shared|local) storage|Invalid(Shared|Local)Storage|Disk of instance is too large"
    "|mdev type"
)
_SOURCE_CHECK = "check_can_live_migrate_source"


class Blame(NamedTuple):
    cause: str  # a sentence, or ""
    refusal_scope: RefusalScope | None


class Events:
    """The events of a server's latest action of one name, such as "live-migration"."""

    def __init__(self, api: Api, server_id: str, action: str) -> None:
        path = f"/servers/{server_id}/os-instance-actions"
        version = "2.84" if api.newest_compute_version >= (2, 84) else None  # with details
        self._events: list[Json] = []
        try:
            actions = servers.actions(api, server_id)
            request = next(each["request_id"] for each in actions if each["action"] == action)
            self._events = api.nova(f"{path}/{request}", version)["instanceAction"]["events"]
            self.advice = f"Nova's logs have more under {request}."
        except (CloudError, StopIteration):
            self.advice = "See Nova's logs."

    @property
    def reached_the_copy(self) -> bool:
        """Whether a live migration got past all checks, and its destination was prepared."""
        prepared = self._named("compute_pre_live_migration")
        return bool(prepared) and prepared[0]["result"] == "Success"

    def of_live_migration(self, source: str, destination: str, status: str) -> Blame:
        """``status`` is that of the migration's record."""
        failed = self._failed("compute_")
        if outage := _of_other_service(failed):
            return outage
        on_source = [e for e in failed if _SOURCE_CHECK in e["event"] + _details(e)]
        if on_source:
            cause = _failure(on_source[0], source)
            if any(_PAIR_IS_UNFIT.search(_evidence(event)) for event in on_source):
                return Blame(cause, RefusalScope.ROUTE)
            return Blame(f"{cause} The fault lies with the source, {source}.", None)
        if failed and _HOST_IS_DOWN.search(_evidence(failed[0])):
            cause = _failure(failed[0], destination)
            return Blame(f"{cause} The fault lies with the destination, {destination}.", None)
        if failed:
            return Blame(_failure(failed[0], destination), RefusalScope.ROUTE)
        if status == "cancelled":
            return Blame("Its migration was aborted.", RefusalScope.SERVER)
        # Nova records no cause for this. Holding one server is the safer guess than barring a host.
        if self.reached_the_copy or status == "failed":
            return Blame(
                "The copy of the guest did not finish, as when it passes Nova's "
                "live_migration_completion_timeout or the hosts cannot reach each other.",
                RefusalScope.SERVER,
            )
        return self._of_control_plane()

    def of_cold_migration(self) -> Blame:
        """What stops a copy of the disks says nothing about live migrations between the hosts."""
        if failed := self._failed("compute_"):
            is_of_host = _HOST_IS_DOWN.search(_evidence(failed[0]))
            scope = None if is_of_host else RefusalScope.SERVER
            return _of_other_service(failed) or Blame(_failure(failed[0]), scope)
        return self._of_control_plane()

    def _of_control_plane(self) -> Blame:
        failed = self._failed("conductor_")
        details = _details(failed[0]) if failed else ""
        if details and not re.search("No valid host|maximum number of retries", details):
            return Blame(_failure(failed[0]), None)
        if any(event["result"] is None for event in self._events if _is_on_host(event)):
            return Blame("A host did not answer Nova in time.", None)
        return Blame("The scheduler did not accept the destination.", RefusalScope.ROUTE)

    def _named(self, prefix: str) -> list[Json]:
        return [event for event in self._events if event["event"].startswith(prefix)]

    def _failed(self, prefix: str) -> list[Json]:
        """The latest to begin comes first, which is the innermost of nested calls."""
        return [event for event in self._named(prefix) if event["result"] == "Error"]


def _of_other_service(failed: list[Json]) -> Blame | None:
    if not (failed and _SERVICE_IS_DOWN.search(_evidence(failed[0]))):
        return None
    cause = "The fault lies with a service that Nova uses, such as Neutron or Cinder."
    return Blame(f"{_failure(failed[0])} {cause}", None)


def _is_on_host(event: Json) -> bool:
    return event["event"].startswith("compute_")


def _details(event: Json) -> str:
    return (event.get("details") or "").rstrip(". ")


def _evidence(event: Json) -> str:
    """Before API 2.84, only the traceback's last line of source can name the exception."""
    return _details(event) or (event.get("traceback") or "").strip().rpartition("\n")[2]


def _failure(event: Json, host: str = "") -> str:
    step = event["event"].removeprefix("compute_").removeprefix("conductor_")
    host = event.get("host") or host
    where = f" on {host}" if host and _is_on_host(event) else ""
    return f"{step} failed{where}{': ' * bool(_details(event))}{_details(event)}."
