"""While ``vbp maintain`` acts, the service neither migrates nor parks. It still wakes hosts."""

from __future__ import annotations

import contextlib
import math
import time

from vbp_scheduler.openstack import maintenance_lock
from vbp_scheduler.openstack.api import Api, CloudError
from vbp_scheduler.optimization.service.journal import Journal

# A round asks between any two of its steps. Longer spares the API, and gives way later.
_ANSWER_LASTS_S = 2.0


class GivingWay:
    def __init__(self, api: Api, journal: Journal) -> None:
        self._api, self._journal = api, journal
        self._holder: maintenance_lock.Holder | None = None
        self._asked_s = -math.inf

    def is_due(self) -> bool:
        """While Nova cannot be asked, the last answer stands."""
        if time.monotonic() - self._asked_s > _ANSWER_LASTS_S:
            with contextlib.suppress(CloudError):
                self._note(maintenance_lock.running(self._api.without_patience().aggregates()))
            self._asked_s = time.monotonic()
        return self._holder is not None

    def _note(self, holder: maintenance_lock.Holder | None) -> None:
        if holder and not self._holder:
            self._journal.say(
                f"vbp maintain is acting ({holder.process}): until it ends, no server is moved "
                "and no host is parked. Hosts are still woken."
            )
        elif self._holder and not holder:
            self._journal.say("vbp maintain is no longer acting: rounds and parking go on.")
        self._holder = holder
