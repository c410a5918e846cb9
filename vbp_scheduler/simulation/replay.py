"""Run one policy over a trace."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import measured_load, rules
from vbp_scheduler.cloud.inventory import NOWHERE, Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.simulation import known_load, vbp_policy
from vbp_scheduler.simulation.baselines import OneAtATime, by_best_fit, by_novas_weighers
from vbp_scheduler.simulation.optimizer import Optimizer
from vbp_scheduler.simulation.outcome import ReplayOutcome
from vbp_scheduler.simulation.trace import Trace

# Nova knows nothing of these, and the plugin heeds them in its own ranking.
_NOT_NOVAS_RULES = (rules.MaxFill, rules.ProjectShare, rules.GroupsAcrossDomains)


class PlacementPolicy(Protocol):
    def place(self, burst: model.Ints) -> Iterator[int]:
        """Yield a host or NOWHERE for each VM. The VM starts there before the next is asked for."""


POLICIES: dict[str, Callable[[Cloud, model.Ints, float | None], PlacementPolicy]] = {
    "vbp": vbp_policy.PluginPolicy,
    "nova-spread": lambda cloud, *_: OneAtATime(by_novas_weighers, cloud, multiplier=1.0),
    "nova-stack": lambda cloud, *_: OneAtATime(by_novas_weighers, cloud, multiplier=-1.0),
    "best-fit": lambda cloud, *_: OneAtATime(by_best_fit, cloud),
}


def run(
    inventory: Inventory,
    name: str,
    trace: Trace | None = None,
    on_progress: Callable[[int], object] = lambda done: None,
    optimize: OptimizeSettings | None = None,
    expected_peak_load: float | None = None,
    load: known_load.KnownLoad | None = None,
) -> ReplayOutcome:
    """Replay the inventory's VMs under one of POLICIES. Return where and when each one ran.

    ``on_progress`` is called with the number of VMs handled so far. With ``optimize``, the
    decisions of ``vbp optimize`` run beside the policy. ``expected_peak_load`` is the plugin's
    option of that name. ``load`` is what they may know, by default the inventory's samples so far.
    """
    trace = trace or Trace(inventory.vms, samples=inventory.cpu_samples)
    cloud = Cloud(_without_the_future(inventory), waived=_NOT_NOVAS_RULES)
    host_of = inventory.vms.host.tolist()
    if load is None and measured_load.is_measured(inventory):
        load = known_load.KnownLoad(inventory)
    policy = POLICIES[name](cloud, trace.running, expected_peak_load)
    leavers = np.argsort(trace.leaves, kind="stable")
    gone_by = np.searchsorted(trace.leaves[leavers], np.arange(trace.steps), side="right")
    hosts_in_use, done = [cloud.hosts_in_use], len(trace.running)
    optimizer = Optimizer(inventory, trace, cloud, optimize, load) if optimize else None
    for step in range(1, trace.steps):
        leaving = leavers[gone_by[step - 1] : gone_by[step]]
        if optimizer:
            optimizer.run_until(step, leaving)
        else:
            for vm in leaving.tolist():
                cloud.remove(vm)
        burst = trace.burst(step)
        if load and isinstance(policy, vbp_policy.PluginPolicy):
            now = float(trace.times[step])
            is_older = (trace.start_s < now) | (trace.arrives == 0)
            policy.host_load = load.cpu_percent(np.where(is_older, cloud.host_of, NOWHERE), now)
        for vm, host in zip(burst.tolist(), policy.place(burst)):
            host_of[vm] = host
            if host != NOWHERE:
                cloud.place(vm, host)
        hosts_in_use.append(cloud.hosts_in_use)
        done += len(burst)
        on_progress(done)
    optimized = optimizer.finish(leavers[gone_by[-1] :]) if optimizer else None
    first_hosts = np.array(host_of, dtype=np.int64)
    return ReplayOutcome(inventory, trace, first_hosts, np.array(hosts_in_use), optimized)


def _without_the_future(inventory: Inventory) -> Inventory:
    """A policy must not know when a VM will come or go, or how busy it will be."""
    inventory, count = known_load.hidden(inventory), len(inventory.vms.names)
    vms = dataclasses.replace(
        inventory.vms, start_s=np.zeros(count), lifetime_s=np.full(count, np.inf)
    )
    return dataclasses.replace(inventory, vms=vms)
