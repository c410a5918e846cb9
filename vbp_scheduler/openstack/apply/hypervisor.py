"""Ask a host's hypervisor about a guest. A request for a server's diagnostics reaches it."""

from __future__ import annotations

from vbp_scheduler.openstack import servers
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError


class NoAnswer(Exception):
    """The API answers, but the hypervisor does not."""


def guest_runs(api: Api, server_id: str) -> bool:
    """Raises NoAnswer or, if the API itself is down for too long, ApiOutage."""
    try:
        return _ask(api, server_id)
    except ApiOutage:
        servers.get(api, server_id)  # this waits for the API, in case that was what failed
    try:
        return _ask(api, server_id)
    except ApiOutage as error:
        raise NoAnswer(str(error)) from error


def is_known_to_be_down(api: Api, service_host: str) -> bool:
    """A host without a server cannot be asked."""
    idle = (s for s in servers.listed(api, host=service_host) if not s.task)
    try:
        if server := next(idle, None):
            guest_runs(api, server.id)
    except NoAnswer as error:
        # The diagnostics of a running guest can also fail for reasons of that guest.
        return any(name in str(error) for name in ("HypervisorUnavailable", "MessagingTimeout"))
    return False


def _ask(api: Api, server_id: str) -> bool:
    try:
        api.without_patience().nova(f"/servers/{server_id}/diagnostics")
    except ApiOutage:
        raise
    except CloudError:  # 409, for a guest that is not running
        return False
    return True
