"""The weigher. It puts the planned host first, and the others in order behind it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from nova.scheduler import utils as scheduler_utils
from nova.scheduler import weights
from oslo_log import log as logging

from vbp_scheduler import model
from vbp_scheduler.plugin import guard, scores
from vbp_scheduler.plugin.request import NovaRequest
from vbp_scheduler.plugin.worker import Worker

LOG = logging.getLogger(__name__)


class VectorPackingWeigher(weights.BaseHostWeigher):
    # With fixed limits, Nova does not rescale the weights.
    minval = 0
    maxval = 1

    def __init__(self) -> None:
        super().__init__()
        # Used for the requests that the filter has not planned.
        self._worker = Worker()
        self._multiplier = self._worker.settings.weight_multiplier

    def weight_multiplier(self, host_state: Any) -> float:
        return scores.multiplier(host_state, self._multiplier)

    def _weigh_object(self, host_state: Any, weight_properties: Any) -> float:
        """Nova requires this method, but a host has no rank by itself."""
        return 0.0

    def weigh_objects(self, weighed_obj_list: Sequence[Any], weight_properties: Any) -> list[float]:
        hosts = [weighed.obj for weighed in weighed_obj_list if weighed.obj.uuid]
        weight_of = {}
        if hosts and not scheduler_utils.request_is_rebuild(weight_properties):
            if self._worker.is_shadow:
                self._log_beside_nova(weight_properties, hosts, weighed_obj_list)
            elif (host_weights := self._weights(weight_properties, hosts)) is not None:
                weight_of = dict(zip(map(id, hosts), host_weights.tolist()))
        return [weight_of.get(id(weighed.obj), 0.0) for weighed in weighed_obj_list]

    def _log_beside_nova(self, spec: Any, hosts: list[Any], weighed: Sequence[Any]) -> None:
        def log(request: NovaRequest, known: Sequence[Any]) -> None:
            request.log_only(known, self._worker.other_weighers.novas_choice(spec, weighed))

        guard.call(self._worker, spec, hosts, log)

    def _weights(self, spec: Any, hosts: list[Any]) -> model.Floats | None:
        host_weights = guard.call(self._worker, spec, hosts, NovaRequest.weights)
        if host_weights is not None:
            return host_weights
        if self._worker.has_limits:  # best fit would pass them, and Nova's spreading seldom does
            return None
        try:
            return scores.fallback_weights(spec, hosts)
        except Exception:
            LOG.warning("vbp fallback: best fit failed; leaving the choice to Nova", exc_info=True)
            return None
