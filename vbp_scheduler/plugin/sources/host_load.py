"""Read the hosts' CPU load from the metrics that Nova's computes report. This does no I/O."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any

from oslo_log import log as logging
from oslo_utils import timeutils

LOG = logging.getLogger(__name__)

METRIC = "cpu.percent"


class LoadReader:
    """Remembers the latest figures, for hosts that only other requests' instances can use."""

    def __init__(self, max_age: float) -> None:
        self._max_age = datetime.timedelta(seconds=max_age)
        self._latest: dict[str, tuple[float, datetime.datetime]] = {}  # replaced whole
        self._has_warned = False

    def read(self, hosts: Sequence[Any]) -> dict[str, float]:
        """Return the busy share of each compute node's CPUs, if a fresh figure is known."""
        latest = dict(self._latest)
        for host in hosts:
            latest.pop(host.uuid, None)
            for metric in host.metrics or ():
                if metric.name == METRIC:
                    latest[host.uuid] = metric.value / 100, metric.timestamp
                    break
        now = timeutils.utcnow().replace(tzinfo=datetime.timezone.utc)
        # A figure from far in the future comes from a wrong clock, so its age is unknown too.
        self._latest = latest = {
            uuid: (load, at)
            for uuid, (load, at) in latest.items()
            if abs(now - at) <= self._max_age
        }
        if not (latest or self._has_warned):
            LOG.warning(
                "vbp: max_load has no effect, since no host has reported %s in the last %d s. Set "
                "[DEFAULT] compute_monitors = cpu.virt_driver on the computes, and check their "
                "clocks.",
                METRIC,
                self._max_age.total_seconds(),
            )
        self._has_warned = not latest
        return {uuid: load for uuid, (load, _) in latest.items()}
