"""Replay a maintenance plan with plain counting, and none of the product's rules."""

import dataclasses
import math

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.migration.modes import waves
from vbp_scheduler.migration.modes.waves.schedule import Request
from vbp_scheduler.solvers.budget import Budget


def plan(inventory, hosts=None, earlier=None, work=0.3, **options):
    """Plan all hosts or some, replay the plan, and return it. ``work`` limits the attempts."""
    hosts = list(range(len(inventory.hosts.names))) if hosts is None else hosts
    budget = Budget(math.inf, planned=work)
    result = waves.plan(inventory, Request(hosts, **options), budget, earlier)
    check(result)
    return result


def check(plan):
    inventory, request = plan.inventory, plan.request
    host_of, done = inventory.vms.host.copy(), set(plan.done)
    for wave in plan.waves:
        assert 0 < len(wave.hosts) <= (request.max_down or math.inf)
        assert not request.racks or len({request.racks[host] for host in wave.hosts}) == 1
        for vm, source, destination in wave.moves:
            assert host_of[vm] == source != destination
            assert destination not in wave.hosts
            assert source not in done or destination in done, "it may have a newer hypervisor"
            host_of[vm] = destination
            _check_arrival(plan, host_of, vm, destination)
        assert not np.isin(host_of, wave.hosts).any()
        if request.failures and plan.failover.holds and not request.started:
            assert _during(inventory, wave, host_of, request.failures).holds
        done.update(wave.hosts)
    named = [host for wave in plan.waves for host in wave.hosts] + [e.host for e in plan.left]
    assert sorted(named) == sorted(request.hosts)
    assert (host_of == plan.host_of).all()
    assert plan.lower_bound <= len(plan.waves)


def after_first_wave(plan):
    """Return the inventory that the next snapshot would give, and the hosts still to do."""
    host_of = plan.inventory.vms.host.copy()
    for vm, _, destination in plan.waves[0].moves:
        host_of[vm] = destination
    vms = dataclasses.replace(plan.inventory.vms, host=host_of)
    to_do = [host for host in plan.request.hosts if host not in plan.waves[0].hosts]
    return dataclasses.replace(plan.inventory, vms=vms), to_do


def _check_arrival(plan, host_of, vm, host):
    hosts, vms = plan.inventory.hosts, plan.inventory.vms
    assert hosts.enabled[host] or hosts.unavailable[host] == "parked"
    assert vms.movable[vm] or plan.request.cold_migrate or plan.request.move_locked
    assert (vms.demand[host_of == host].sum(axis=0) <= hosts.capacity[host]).all()
    assert vms.zones[vm] in ("", hosts.zones[host])
    offered = hosts.traits[host].split()
    for term in vms.required_traits[vm].split():
        options = term.split("|")
        assert any((option.lstrip("!") in offered) != option.startswith("!") for option in options)
    if (group := plan.inventory.group_of(vm)) is not None:
        assert group.policy is not model.Policy.AFFINITY
        if group.policy is model.Policy.ANTI_AFFINITY:
            assert ((vms.group == vms.group[vm]) & (host_of == host)).sum() <= group.max_per_host


def _during(inventory, wave, host_of, failures):
    awake = inventory.with_parked_awake()
    enabled = awake.hosts.enabled & ~np.isin(np.arange(len(awake.hosts.names)), wave.hosts)
    hosts = dataclasses.replace(awake.hosts, enabled=enabled)
    return failover.prove(dataclasses.replace(awake, hosts=hosts), failures, host_of=host_of)
