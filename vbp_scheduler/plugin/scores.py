"""Turn an order of hosts into weights that prevail over Nova's other weighers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import nova.conf
import numpy as np
from nova.scheduler import utils as scheduler_utils

from vbp_scheduler import model, options
from vbp_scheduler.plugin.sources import hardware, providers, request_spec
from vbp_scheduler.ranking import best_fit

CONF = nova.conf.CONF


def from_order(order: model.Ints) -> model.Floats:
    """Return weights: 1 for the first host, and equal steps from under 0.5 down for the others.

    Four hosts get 1, 0.375, 0.25 and 0.125. With 1,000 hosts and the default multiplier, a step is
    10000 * 0.5 / 1000 = 5, which is about all that Nova's spreading weighers add up to. So the
    first host wins, and the next ones keep their order.
    """
    weights = np.empty(len(order))
    weights[order] = np.linspace(0.5, 0, len(order), endpoint=False)
    weights[order[0]] = 1
    return weights


def multiplier(host: Any, default: float) -> float:
    """Return a host's weight multiplier: that of its aggregates, or else the default."""
    if not host.aggregates:
        return default
    value = scheduler_utils.get_weight_multiplier(host, options.AGGREGATE_MULTIPLIER, default)
    return max(value, 0.0) if math.isfinite(value) else default


def penalties(hosts: Sequence[Any]) -> model.Floats:
    """Return each host's penalty for failed builds, relative to the host with the least."""
    penalty = np.array([_failure_penalty(host) for host in hosts])
    return penalty - penalty.min()


def _failure_penalty(host: Any) -> float:
    """Return the weight that Nova's BuildFailureWeigher takes from a host."""
    if not host.failed_builds:
        return 0.0
    name = "build_failure_weight_multiplier"
    weight = scheduler_utils.get_weight_multiplier(host, name, CONF.filter_scheduler[name])
    return host.failed_builds * max(weight, 0.0)


def fallback_weights(spec: Any, hosts: Sequence[Any]) -> model.Floats:
    """Return weights by best fit on the HostStates' own numbers, for when planning failed.

    All weights are 0, which leaves the choice to Nova, wherever blind packing could make a boot
    fail: for server groups, the different_host hint, NUMA cells and PCI devices, and when any host
    has huge pages or PCI devices that could be stranded.
    """
    is_special = request_spec.field(spec, "instance_group") or request_spec.different_host(spec)
    if is_special or request_spec.needs_hardware(spec) or any(map(hardware.stock_of_host, hosts)):
        return np.zeros(len(hosts))
    demand = {"VCPU": spec.vcpus, "MEMORY_MB": spec.memory_mb}
    table = providers.ProviderTable(
        {host.uuid: providers.guess_summary(host) for host in hosts}, {}, demand
    )
    rows = [table.row[host.uuid] for host in hosts]
    return from_order(best_fit.order(table.free[rows], table.in_use[rows], table.vector(demand)))
