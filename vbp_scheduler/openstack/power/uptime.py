"""The one sign in Nova's API that the hypervisor of a disabled host answers.

nova-compute goes on reporting without libvirt. It disables its service only at the moment when it
loses the connection, and only if the service is enabled then. But each resource audit, which needs
libvirt, stores the host's uptime. So an uptime that stands still means that the audits fail.

A Nova that stores none asks the host at each request, and a hypervisor then always seems to answer.
"""

from __future__ import annotations

import threading

from vbp_scheduler.openstack.api import Api, CloudError


class Uptimes:
    def __init__(self, api: Api) -> None:
        self._api, self._lock = api, threading.Lock()
        self._hypervisor_of: dict[str, str] = {}
        self._first: dict[str, str] = {}

    def forget(self, host: str) -> None:
        """Let the next reading be the first."""
        self._first.pop(host, None)

    def shows_audit(self, host: str) -> bool:
        """Whether an audit has succeeded since the first reading, or Nova cannot show that."""
        latest = self.read(host)
        return latest is None or latest != self._first.setdefault(host, latest)

    def read(self, host: str) -> str | None:
        """Return None if Nova or the driver gives none. It may hang if the host only seems up."""
        if self._api.newest_compute_version < (2, 88) or not (uuid := self._hypervisor(host)):
            return None
        try:
            return self._api.nova(f"/os-hypervisors/{uuid}", "2.88")["hypervisor"]["uptime"]
        except CloudError as error:
            if error.status != 404:
                raise
        self._hypervisor_of.pop(host, None)  # its node was made anew
        return self.read(host) if self._hypervisor(host) != uuid else None

    def _hypervisor(self, host: str) -> str | None:
        with self._lock:
            if host not in self._hypervisor_of:
                listed = self._api.pages("/os-hypervisors/detail", "hypervisors")
                self._hypervisor_of = {each["service"]["host"]: each["id"] for each in listed}
            return self._hypervisor_of.get(host)
