"""Hosts that must not be parked even when they are empty, and why."""

from __future__ import annotations

from vbp_scheduler.openstack import nodes
from vbp_scheduler.openstack.api import Api, CloudError
from vbp_scheduler.openstack.power import host_roles, masakari
from vbp_scheduler.optimization.settings import OptimizeSettings


class StayingOn:
    """Asks the other services. ``fault`` says why that failed, and then no host may be parked."""

    def __init__(self, api: Api, settings: OptimizeSettings) -> None:
        self._roles: host_roles.Roles | None = None
        self._in_masakari: dict[str, str] = {}
        self.fault = ""
        try:
            if settings.power_off_command:
                self._roles = host_roles.Roles(api, settings.ignored_services)
            if settings.park and "masakari" not in settings.ignored_services:
                for host in masakari.hosts(api).values():
                    if host["reserved"] or host["on_maintenance"]:
                        state = "reserved" if host["reserved"] else "on maintenance"
                        self._in_masakari[host["name"]] = state
        except CloudError as error:
            self.fault = f"no host is parked while it is unknown what else hosts do: {error}"

    def reason(self, node: nodes.ComputeNode) -> str | None:
        if self._roles and (roles := self._roles.of(node.service_host)):
            return f"it runs {' and '.join(roles)}"
        # A wake ends a host's maintenance, which must then be ours and not an operator's.
        if node.is_enabled and (state := self._in_masakari.get(node.service_host)):
            return f"it is {state} in Masakari"
        return None
