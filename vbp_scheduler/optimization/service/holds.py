"""What holds the service still: a freeze, ``migration_hours``, or a run of ``vbp maintain``.

On hold, it begins no migration and neither parks nor switches off a host. It still wakes hosts.
"""

from __future__ import annotations

import contextlib
import copy
import math
import threading
import time

from vbp_scheduler.openstack import maintenance_lock, notes
from vbp_scheduler.openstack.api import Api, CloudError, Json, time_stamp
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import OptimizeSettings

# In Nova, so that every copy and every restart finds it.
_FREEZE, _SINCE = notes.AggregateNotes("vbp-freeze"), "frozen_since"
# A round asks between any two of its steps. Longer spares the API, and stops it later.
_ANSWER_LASTS_S = 2.0


def freeze(api: Api) -> None:
    if _SINCE not in _FREEZE.read(api):
        _FREEZE.write(api, {_SINCE: time_stamp(time.time())})


def unfreeze(api: Api) -> None:
    _FREEZE.delete(api)


class Holds:
    def __init__(self, api: Api, settings: OptimizeSettings, journal: Journal) -> None:
        self._api, self.settings, self._journal = api, settings, journal
        self._lock, self._asked_s = threading.Lock(), -math.inf
        self._in_nova = self._said = ""

    def reason(self) -> str:
        """Return why the service is on hold, or "". While Nova is down, its last answer stands."""
        if time.monotonic() - self._asked_s > _ANSWER_LASTS_S:
            api = copy.copy(self._api)  # each time, since the service may have logged in again
            api.patience_s = 0
            with contextlib.suppress(CloudError):
                self._in_nova = _noted(api.aggregates())
            self._asked_s = time.monotonic()
        hours = self.settings.migration_hours
        is_outside = hours is not None and not hours.contains(time.time())
        why = self._in_nova or (f"it is outside migration_hours ({hours})" if is_outside else "")
        with self._lock:
            if why != self._said:
                self._journal.say(
                    f"On hold, since {why}: no server is moved and no host is parked. Hosts are "
                    f"still woken."
                    if why
                    else "No longer on hold: rounds and parking go on."
                )
            self._said = why
            self._journal.set(on_hold=float(bool(why)))
        return why


def _noted(aggregates: list[Json]) -> str:
    if since := _FREEZE.among(aggregates).get(_SINCE):
        return f"it was frozen at {since}, until 'vbp optimize --unfreeze'"
    holder = maintenance_lock.running(aggregates)
    return f"vbp maintain is acting ({holder.process})" if holder else ""
