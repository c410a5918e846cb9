"""Replay random plans move by move against every rule, with none of the product's checks."""

import collections
import itertools

import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler import failover, migration, model
from vbp_scheduler.migration.settings import Limits, MoveCost
from vbp_scheduler.solvers.budget import Budget

SEEDS = range(8)


def random_options(seed, mode):
    rng = np.random.default_rng([seed, 1])
    hosts = int(rng.choice([5, 9, 24]))
    options = {
        "limits": Limits(failed_changes=10),
        "failures": int(rng.choice([0, 1, 1])),
        "move_cost": list(MoveCost)[int(rng.random() < 0.3)],
        "break_soft_groups": rng.random() < 0.2,
        "max_moves": int(rng.integers(2, hosts + 2)) if rng.random() < 0.25 else None,
        "rearrange": mode == "rearrange",
        "drain": rng.permutation(hosts)[: hosts // 3].tolist() if mode == "drain" else [],
    }
    return clouds.production_cloud(seed, hosts), options


def check_start(inventory, places, vm, destination):
    """``places`` has the hosts on which each VM counts: two while it migrates."""
    vms, hosts = inventory.vms, inventory.hosts
    there = [other for other, on in enumerate(places) if destination in on]
    assert vms.movable[vm] and hosts.enabled[destination]
    assert (vms.demand[[*there, vm]].sum(axis=0) <= hosts.capacity[destination]).all()
    assert vms.zones[vm] in ("", hosts.zones[destination])
    assert vms.required_traits[vm] in ("", "SSD" if "SSD" in hosts.traits[destination] else "!SSD")
    assert vms.demand[vm, 0] <= 8 or "max_unit" not in hosts.traits[destination]
    if vms.group[vm] != model.NO_GROUP:
        group = inventory.groups[vms.group[vm]]
        assert group.policy is not model.Policy.AFFINITY
        if group.policy is model.Policy.ANTI_AFFINITY:
            assert (vms.group[there] == vms.group[vm]).sum() < group.max_per_host


def carry_out(inventory, plan, rng):
    """Start moves as early as ``after`` allows, and let them end at random. None: one by one."""
    places = [{host} for host in inventory.vms.host.tolist()]
    waiting, running, done = list(range(len(plan.moves))), [], set()
    while waiting or running:
        ready = [number for number in waiting if done >= set(plan.after[number])]
        for number in waiting[:1] if rng is None else rng.permutation(ready).tolist():
            vm, source, destination = plan.moves[number]
            assert places[vm] == {source}
            check_start(inventory, places, vm, destination)
            places[vm].add(destination)
            waiting.remove(number)
            running.append(number)
        number = running.pop(0 if rng is None else rng.integers(len(running)))
        places[plan.moves[number].vm].remove(plan.moves[number].source)
        done.add(number)
    assert places == [{host} for host in plan.host_of.tolist()]


def check_soft_groups(inventory, host_of):
    for index, group in enumerate(inventory.groups):
        for pair in itertools.combinations(np.flatnonzero(inventory.vms.group == index), 2):
            before, after = (len(set(on[list(pair)])) for on in (inventory.vms.host, host_of))
            if group.policy is model.Policy.SOFT_AFFINITY:
                assert after <= before
            elif group.policy is model.Policy.SOFT_ANTI_AFFINITY:
                assert after >= before


def check_devices(inventory, plan):
    """A host that takes a plain VM keeps each free GPU's share of its vCPUs and RAM."""
    free, capacity = (
        inventory.hosts.capacity - inventory.load(plan.host_of),
        inventory.hosts.capacity,
    )
    gave_gpu = {move.source for move in plan.moves if inventory.vms.demand[move.vm, 2]}
    for vm, _, host in plan.moves:
        if inventory.devices and not inventory.vms.demand[vm, 2] and host not in gave_gpu:
            was_free = capacity[host] - inventory.load(inventory.vms.host)[host]
            share = capacity[host] * free[host, 2] // max(capacity[host, 2], 1)
            assert (free[host] >= np.minimum(share, was_free))[:2].all()


@pytest.mark.parametrize("mode", ["plain", "rearrange", "drain"])
def test_every_move_keeps_every_rule(mode):
    seen = collections.Counter()
    for seed in SEEDS:
        print("seed", seed)
        inventory, options = random_options(seed, mode)
        plan = migration.consolidate(inventory, Budget(60), seed=seed, **options)
        seen.update(moves=len(plan.moves), ordered=plan.is_ordered)
        for rng in (None, *map(np.random.default_rng, range(3))):
            carry_out(inventory, plan, rng)
        assert len({move.vm for move in plan.moves}) == len(plan.moves)
        assert len(plan.moves) <= (options["max_moves"] or np.inf)
        assert plan.lower_bound <= plan.hosts_after
        cost = clouds.cost_of(inventory, plan.host_of)
        assert plan.bound.cost * plan.bound.cost_unit <= cost
        if not options["break_soft_groups"]:
            check_soft_groups(inventory, plan.host_of)
        room, in_use = plan.failover, set(plan.host_of.tolist()) - {-1}
        assert sorted([*in_use, *room.standby, *room.removable]) == [
            *range(len(inventory.hosts.names))
        ]
        if mode == "drain":
            assert not set(options["drain"]) & {*room.standby, *(m.destination for m in plan.moves)}
            continue
        check_devices(inventory, plan)
        assert not plan.moves or cost < clouds.cost_of(inventory, inventory.vms.host)
        assert set(room.at_risk) <= set(failover.prove(inventory, options["failures"]).at_risk)
        if mode == "plain":
            assert not plan.is_ordered and not in_use & {move.source for move in plan.moves}
    assert seen["moves"] > 30 and (mode != "rearrange" or seen["ordered"])
