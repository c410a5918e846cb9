"""Write one line to the scheduler's log for each instance of a request."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

from oslo_log import log as logging

from vbp_scheduler import model
from vbp_scheduler.ranking import dispatch, reasons
from vbp_scheduler.ranking.view import View

# Operators filter on the name under which these lines have always been logged.
LOG = logging.getLogger("vbp_scheduler.plugin.request")


class PlanLog:
    def __init__(self, spec: Any, view: View, request: dispatch.AnyRequest, mode: str) -> None:
        self._spec, self._request, self._mode = spec, request, mode
        self._instances, self._reasons = len(view.own), reasons.Reasons(view, request)
        self._last_instance: str | None = None
        self._seconds = 0.0

    @property
    def is_due(self) -> bool:
        """Nova names each instance in turn, and weighs once more for the last one's alternates."""
        return self._spec.instance_uuid != self._last_instance and LOG.isEnabledFor(logging.INFO)

    def add_time(self, started: float) -> None:
        """Count the time since ``started`` towards the next line."""
        self._seconds += time.monotonic() - started

    def write(
        self, hosts: Sequence[Any], rows: model.Ints, order: model.Ints, novas_choice: Any = None
    ) -> None:
        """Log the present instance. ``order`` has positions in ``hosts`` and their ``rows``."""
        ranking = self._request.ranking
        why = self._reasons.why(rows[order], lambda row: hosts[(rows == row).argmax()].host)
        LOG.info(
            "vbp plan: instance=%s host=%s instances=%d batch=%d hosts_opened=%s bound=%s "
            'time=%.3fs mode=%s reason="%s" runner_up=%s%s why="%s"',
            self._spec.instance_uuid,
            hosts[order[0]].host,
            self._instances,
            self._request.batch_size,
            ranking.hosts_opened if ranking else "-",
            ranking.lower_bound if ranking else "-",
            self._seconds,
            self._mode,
            ranking.reason if ranking else "best fit",
            hosts[order[1]].host if len(order) > 1 else "-",
            f" nova_host={novas_choice.host}" if novas_choice else "",
            why,
        )
        self._last_instance, self._seconds = self._spec.instance_uuid, 0.0
