"""Weights that hold up among Nova's other weighers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import nova.conf
import numpy as np
from nova.scheduler import utils as scheduler_utils

from vbp_scheduler import model, options
from vbp_scheduler.plugin.translation import hardware, providers, request_spec
from vbp_scheduler.ranking import best_fit

CONF = nova.conf.CONF


def from_order(order: model.Ints) -> model.Floats:
    """Give the first host 1, and the others equal steps from under a half down to 0.

    With the default multiplier and 1,000 hosts, a step is worth 5: about all that Nova's spreading
    weighers add up to. So the first host wins, and the next ones keep their order.
    """
    weights = np.empty(len(order))
    weights[order] = np.linspace(0.5, 0, len(order), endpoint=False)
    weights[order[0]] = 1
    return weights


def multiplier(host: Any, default: float) -> float:
    if not host.aggregates:
        return default
    value = scheduler_utils.get_weight_multiplier(host, options.AGGREGATE_MULTIPLIER, default)
    return max(value, 0.0) if math.isfinite(value) else default


def penalties(hosts: Sequence[Any]) -> model.Floats:
    """Say how far Nova puts each host behind the best one, for reasons that outrank packing."""
    held = np.array([_failure_penalty(host) for host in hosts])
    return held - held.min()


def _failure_penalty(host: Any) -> float:
    """What Nova's BuildFailureWeigher holds against a host."""
    if not host.failed_builds:
        return 0.0
    name = "build_failure_weight_multiplier"
    weight = scheduler_utils.get_weight_multiplier(host, name, CONF.filter_scheduler[name])
    return host.failed_builds * max(weight, 0.0)


def last_resort(spec: Any, hosts: Sequence[Any]) -> model.Floats:
    """Best fit on the compute node rows.

    What packing could cost a boot is left to Nova's weighers: server groups, hints, NUMA cells and
    PCI devices, and any request where hosts have such devices to strand.
    """
    is_special = request_spec.field(spec, "instance_group") or request_spec.different_host(spec)
    if is_special or request_spec.needs_hardware(spec) or any(map(hardware.stock_of_host, hosts)):
        return np.zeros(len(hosts))
    demand = {"VCPU": spec.vcpus, "MEMORY_MB": spec.memory_mb}
    rough = providers.ProviderTable(
        {host.uuid: providers.guess_summary(host) for host in hosts}, {}, demand
    )
    rows = [rough.row[host.uuid] for host in hosts]
    return from_order(best_fit.order(rough.free[rows], rough.in_use[rows], rough.vector(demand)))
