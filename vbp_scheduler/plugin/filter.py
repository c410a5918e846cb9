"""The filter. It plans the request, and removes the hosts that the request itself has filled."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import nova.conf
from nova.scheduler import filters
from nova.scheduler import utils as scheduler_utils
from oslo_log import log as logging

from vbp_scheduler.plugin import guard
from vbp_scheduler.plugin.request import NovaRequest
from vbp_scheduler.plugin.worker import Worker

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)


class VectorPackingFilter(filters.BaseHostFilter):
    """Belongs last in enabled_filters.

    In any other position it removes no host, and the weigher does the planning.
    """

    RUN_ON_REBUILD = False

    def __init__(self) -> None:
        super().__init__()
        self._worker = Worker()
        self._is_last = CONF.filter_scheduler.enabled_filters[-1:] == [type(self).__name__]
        if not any("vbp_scheduler" in name for name in CONF.filter_scheduler.weight_classes):
            LOG.warning(
                "vbp: nothing is packed until vbp_scheduler.plugin.all_weighers is added to "
                "[filter_scheduler] weight_classes."
            )

    def filter_all(self, filter_obj_list: Iterable[Any], spec_obj: Any) -> list[Any]:
        hosts = list(filter_obj_list)
        # The base class checks for a rebuild only host by host, which this method replaces.
        if not hosts or scheduler_utils.request_is_rebuild(spec_obj):
            return hosts
        # Leave a new request to the weigher, unless only one host is left: Nova then skips the
        # weighers.
        if not (self._is_last or len(hosts) == 1 or guard.state_of(spec_obj, hosts)):
            return hosts

        filled = guard.call(self._worker, spec_obj, hosts, NovaRequest.filled)
        short_of = filled if filled and self._is_last else {}
        for uuid, name in short_of.items():
            LOG.debug("Compute node %s has no %s left for this request.", uuid, name)
        return [host for host in hosts if host.uuid not in short_of]
