"""Wait until a host shows, by signs that are newer than its reboot, that it can take servers."""

from __future__ import annotations

import contextlib

from vbp_scheduler.maintenance.context import Context
from vbp_scheduler.openstack import nodes
from vbp_scheduler.openstack.api import ApiOutage
from vbp_scheduler.openstack.apply import waiting
from vbp_scheduler.openstack.power import parked, uptime


class Health:
    def __init__(self, context: Context) -> None:
        self._api, self._settings = context.api, context.settings.optimize
        # One host that does not answer must not hold up the others.
        self._uptimes = uptime.Uptimes(context.api.without_patience())

    def wait(self, host: str, settle_s: float = 0.0) -> waiting.Work[str | None]:
        """Return what is wrong with the host, if anything. No sign within ``settle_s`` counts."""
        if settle_s:
            yield from waiting.until(lambda: False, settle_s)
        first = parked.service_of(self._api, host)

        def has_reported() -> bool:
            nonlocal first
            service = parked.service_of(self._api, host)
            first = first or service  # its cell may be down for a while
            return bool(
                service and first and nodes.is_up(service) and nodes.has_reported(service, first)
            )

        def has_audited() -> bool:
            with contextlib.suppress(ApiOutage):  # also when Nova asks the host, and gets no answer
                return self._uptimes.shows_audit(host)
            return False

        if not (yield from waiting.until(has_reported, self._settings.wake_timeout)):
            return f"its nova-compute has not reported for {self._settings.wake_timeout:g} s"
        self._uptimes.forget(host)
        timeout_s = self._settings.hypervisor_timeout
        if timeout_s and not (yield from waiting.until(has_audited, timeout_s)):
            return "it is up, but its hypervisor does not answer: see whether libvirtd runs there"
        return None if has_reported() else "it has gone down again"
