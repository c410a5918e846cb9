"""Take a host out of service, in Nova and in Masakari, and put it back.

Only a host with our reason is ever enabled. Whoever changes the reason takes the host over.
"""

from __future__ import annotations

from collections.abc import Mapping

from vbp_scheduler.maintenance.context import Context
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.power import masakari, parked

_REASON = "vbp maintain: being patched"
_ABANDONED = "left half patched by an abandoned run of vbp maintain"


def is_ours(service: Json) -> bool:
    return service["status"] == "disabled" and service["disabled_reason"] == _REASON


def without_ha(context: Context, services: Mapping[str, Json]) -> set[str]:
    """The hosts that vbp has put on maintenance in Masakari, but for the parked ones."""
    owed = parked.hosts_owed_ha(context.api, services) if _has_masakari(context) else set()
    return {host for host in owed if not parked.mark_of(services[host])}


def disable(context: Context, host: str) -> None:
    """A host that is disabled already keeps its reason."""
    context.change(lambda: parked.disable(context.api, host, _REASON))


def suspend_ha(context: Context, service: Json) -> None:
    """Keep Masakari from taking the reboot for a failure. Another's maintenance stays theirs."""

    def suspend() -> None:
        records = masakari.hosts(context.api, name=service["host"]).values()
        if not all(record["on_maintenance"] for record in records):
            parked.note_ha_owed(context.api, service, True)
            masakari.set_maintenance(context.api, service["host"], True)

    if _has_masakari(context):
        context.change(suspend)


def restore_ha(context: Context, service: Json) -> None:
    def restore() -> None:
        if parked.hosts_owed_ha(context.api, {service["host"]: service}):
            masakari.set_maintenance(context.api, service["host"], False)
            parked.note_ha_owed(context.api, service, False)

    if _has_masakari(context):
        context.change(restore)


def put_back(context: Context, service: Json) -> str:
    """Return how the host is left, to follow "and"."""
    host = service["host"]
    restore_ha(context, service)
    context.change(lambda: parked.enable(context.api, host, is_ours))
    now = parked.service_of(context.api, host) or service
    if now["status"] == "enabled":
        return "enabled"
    return f"left disabled, as someone else wanted it ({now['disabled_reason'] or 'no reason'})"


def hand_over(context: Context, host: str) -> None:
    """Leave a host disabled, with a reason for which no later run enables it."""
    context.change(lambda: parked.change_mark(context.api, host, _ABANDONED, is_ours))


def _has_masakari(context: Context) -> bool:
    is_ignored = "masakari" in context.settings.optimize.ignored_services
    return not is_ignored and masakari.is_installed(context.api)
