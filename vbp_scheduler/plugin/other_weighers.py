"""Ask the weighers that packing must not overrule, and tell the operator of shunned hosts."""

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
        self._skipped = {*overruled, *weighers.names(weighers.Rule.BUILT_IN)}
        self._paths = CONF.filter_scheduler.weight_classes
        self._warned_of: set[str] = set()

    @functools.cached_property
    def _kept(self) -> list[Any]:
        """Nova shows a weigher only the sum of the others' weights, so these are asked again."""
        return [
            kind()
            for kind in weights.HostWeightHandler().get_matching_classes(self._paths)
            if kind.__name__ not in self._skipped
            and not kind.__module__.startswith("vbp_scheduler.")
        ]

    def preference(self, spec: Any, hosts: Sequence[Any]) -> model.Floats | None:
        """Add up their weights as Nova does. None: they like all hosts alike."""
        total = np.zeros(len(hosts))
        weighed = [weights.WeighedHost(host, 0.0) for host in hosts]
        for weigher in self._kept if len(hosts) > 1 else ():
            if _is_off(weigher):
                continue
            raw = weigher.weigh_objects(weighed, spec)
            shares = list(nova_weights.normalize(raw, weigher.minval, weigher.maxval))
            if any(shares):
                total += np.multiply(shares, [weigher.weight_multiplier(host) for host in hosts])
        return total if total.min() < total.max() else None

    def warn_of_failed_builds(self, shunned: Collection[str]) -> None:
        """Once for each host in use: its free room is lost to packing."""
        if news := sorted(set(shunned) - self._warned_of):
            self._warned_of.update(news)
            LOG.warning(
                "vbp: hosts in use are passed over for failed builds: %s. %s",
                ", ".join(news),
                weighers.FAILED_BUILDS_ADVICE,
            )


def _is_off(weigher: Any) -> bool:
    """This weigher ignores aggregates when its option is 0, but takes its time to say so."""
    is_costly = type(weigher).__name__ == "ImagePropertiesWeigher"
    return is_costly and not CONF.filter_scheduler.image_props_weight_multiplier
