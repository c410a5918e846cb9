"""The policies that look at one VM at a time: Nova's weighers, and best-fit."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.ranking import best_fit, server_groups

_WEIGHED_BY_NOVA = ("VCPU", "MEMORY_MB", "DISK_GB")


class OneAtATime:
    """A policy made from ``choose(cloud, vm, hosts)``, which returns one of the given hosts."""

    def __init__(self, choose: Callable[..., int], cloud: Cloud, **settings: float) -> None:
        self._cloud, self._choose = cloud, functools.partial(choose, cloud, **settings)

    def place(self, burst: model.Ints) -> Iterator[int]:
        for vm in burst.tolist():
            hosts = self._cloud.candidates(vm)
            yield self._choose(vm, hosts) if len(hosts) else NOWHERE


def by_novas_weighers(cloud: Cloud, vm: int, hosts: model.Ints, multiplier: float) -> int:
    """Choose by Nova's CPU, RAM and disk weighers at ``multiplier``, and its soft group weighers.

    A weigher scores a host by what it has free, as a share of the most that any candidate has.
    If one host has 8 vCPUs and 4 GB free and another 4 vCPUs and 16 GB, the first weighs
    8/8 + 4/16 = 1.25 and the second 4/8 + 16/16 = 1.5.
    """

    weight = np.zeros(len(hosts))
    for resource, free in zip(cloud.inventory.resources, cloud.free.T):
        if resource.name in _WEIGHED_BY_NOVA:
            weight += _normalised(np.maximum(free[hosts], 0))
    weight *= multiplier
    if (tiers := _soft_tiers(cloud, vm, hosts)) is not None:
        weight += _normalised(tiers.max() - tiers)
    return int(hosts[weight.argmax()])


def by_best_fit(cloud: Cloud, vm: int, hosts: model.Ints) -> int:
    """Choose the fullest host in use, or else the largest empty one."""
    if (tiers := _soft_tiers(cloud, vm, hosts)) is not None:
        hosts = hosts[tiers == tiers.min()]
    misfit = best_fit.misfit(cloud.free, cloud.in_use, cloud.inventory.vms.demand[vm])
    return int(hosts[misfit[hosts].argmin()])


def _soft_tiers(cloud: Cloud, vm: int, hosts: model.Ints) -> model.Ints | None:
    """Score hosts by a VM's soft policy, lower for better. None if it has no such policy."""
    group = cloud.inventory.group_of(vm)
    if group is None or group.policy.is_hard:
        return None
    return server_groups.tiers(group, cloud.members(cloud.inventory.vms.group[vm]))[hosts]


def _normalised(weights: model.Ints) -> model.Floats:
    return weights / max(int(weights.max()), 1)
