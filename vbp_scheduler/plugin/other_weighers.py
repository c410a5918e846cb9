"""Run the weighers that come before packing, and warn of hosts with failed builds."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence
from typing import Any

import nova.conf
import numpy as np
from nova import weights as nova_weights
from nova.scheduler import weights
from oslo_log import log as logging

from vbp_scheduler import model, weighers

CONF = nova.conf.CONF
LOG = logging.getLogger(__name__)


class OtherWeighers:
    def __init__(self, overruled: Collection[str]) -> None:
        self._skipped = {*overruled, *weighers.names(weighers.Treatment.BUILT_IN)}
        self._paths = CONF.filter_scheduler.weight_classes
        self._warned_of: set[str] = set()

    @functools.cached_property
    def _weighers(self) -> list[Any]:
        return [each for each in self._all if type(each).__name__ not in self._skipped]

    @functools.cached_property
    def _all(self) -> list[Any]:
        """New instances of the weighers: Nova shows a weigher only the others' summed weight."""
        return [
            weigher_class()
            for weigher_class in weights.HostWeightHandler().get_matching_classes(self._paths)
            if not weigher_class.__module__.startswith("vbp_scheduler.")
        ]

    def preference(self, spec: Any, hosts: Sequence[Any]) -> model.Floats | None:
        """Return each host's weight, summed as Nova does, or None if all hosts weigh the same."""
        total = np.zeros(len(hosts))
        weighed = [weights.WeighedHost(host, 0.0) for host in hosts]
        for weigher in self._weighers if len(hosts) > 1 else ():
            if _is_off(weigher):
                continue
            raw = weigher.weigh_objects(weighed, spec)
            shares = list(nova_weights.normalize(raw, weigher.minval, weigher.maxval))
            if any(shares):
                total += np.multiply(shares, [weigher.weight_multiplier(host) for host in hosts])
        return total if total.min() < total.max() else None

    def novas_choice(self, spec: Any, weighed: Sequence[Any]) -> Any:
        """Return the host that Nova's own weighers put first.

        ``weighed`` has the hosts with their weights so far, which are complete if the plugin's
        weigher is the last.
        """
        if any(path.startswith("vbp_scheduler.") for path in self._paths[:-1]):
            hosts = [each.obj for each in weighed]
            weighed = weights.HostWeightHandler().get_weighed_objects(self._all, hosts, spec)
        return max(weighed, key=lambda each: each.weight).obj

    def warn_of_failed_builds(self, hosts: Collection[str]) -> None:
        """Warn once of each such host in use, since packing cannot fill its free room."""
        if new_hosts := sorted(set(hosts) - self._warned_of):
            self._warned_of.update(new_hosts)
            LOG.warning(
                "vbp: hosts in use are passed over for failed builds: %s. %s",
                ", ".join(new_hosts),
                weighers.FAILED_BUILDS_ADVICE,
            )


def _is_off(weigher: Any) -> bool:
    """Return whether this is ImagePropertiesWeigher with its option set to 0.

    It then weighs all hosts the same, whatever their aggregates say, but it is slow to find that
    out.
    """
    is_costly = type(weigher).__name__ == "ImagePropertiesWeigher"
    return is_costly and not CONF.filter_scheduler.image_props_weight_multiplier
