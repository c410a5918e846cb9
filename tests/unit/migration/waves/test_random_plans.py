"""Plans for seeded clouds, each replayed move by move."""

import dataclasses
import math

import numpy as np
import pytest

from tests.unit.migration import clouds
from tests.unit.migration.waves import replay
from vbp_scheduler import ceilings
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.simulation import replay as simulation

_HOST = np.array([96, 256])
_FLAVORS = np.array([[2, 4], [2, 8], [4, 8], [4, 16], [8, 16], [8, 32], [16, 64], [32, 64]])


def loaded(hosts, load, seed, policy):
    """Equal hosts, with flavors drawn at random until they book ``load`` of a resource."""
    drawn = _FLAVORS[np.random.default_rng(seed).integers(len(_FLAVORS), size=30 * hosts)]
    demand = drawn[(drawn.cumsum(axis=0) <= load * hosts * _HOST).all(axis=1)]
    names = ["VCPU", "MEMORY_MB"]
    waiting = clouds.cloud([_HOST] * hosts, demand, [NOWHERE] * len(demand), resources=names)
    return clouds.moved(waiting, simulation.run(waiting, policy).host_of)


def varied(seed):
    """Return a cloud with every rule, and options for it."""
    rng = np.random.default_rng(seed)
    inventory = clouds.production_cloud(seed, hosts := int(rng.integers(5, 14)))
    racks = [f"rack-{host % 4}" for host in range(hosts)]
    if seed % 4 == 0:
        named = dataclasses.replace(
            inventory.hosts, failure_domains=racks, failure_domain_name="rack"
        )
        inventory = dataclasses.replace(inventory, hosts=named)
    if seed % 3 == 0:
        vms = dataclasses.replace(
            inventory.vms, projects=rng.choice(["a", "b"], len(inventory.vms.names)).tolist()
        )
        limits = ceilings.Ceilings(max_fill=ceilings.MaxFill(0.7), max_project_share=0.2)
        inventory = dataclasses.replace(inventory, vms=vms, ceilings=limits)
    return inventory, {
        "hosts": np.flatnonzero(rng.random(hosts) < 0.9).tolist(),
        "failures": int(rng.integers(2)),
        "max_down": [None, None, 1, 3][rng.integers(4)],
        "racks": racks if rng.random() < 0.25 else (),
        "break_soft_groups": bool(rng.random() < 0.3),
    }


@pytest.mark.parametrize("seed", range(16))
def test_every_rule_holds_and_each_host_is_done_or_explained(seed):
    inventory, options = varied(seed)
    plan = replay.plan(inventory, work=0.05, **options)
    for left in plan.left:
        assert left.reason
        assert left.remedy
        assert all(plan.host_of[vm] == left.host and why for vm, why in left.vms.items())


@pytest.mark.parametrize("seed", range(25))
def test_a_cloud_that_breaks_rules_already_gets_a_valid_plan(seed):
    replay.plan(clouds.random_cloud(seed, max_vms=8, max_hosts=5), failures=seed % 2, work=0.02)


@pytest.mark.parametrize("policy", ["nova-spread", "best-fit"])
@pytest.mark.parametrize(("load", "more_waves"), [(0.3, 0), (0.55, 0), (0.65, 0), (0.85, 2)])
def test_waves_and_moves_are_near_their_bounds(policy, load, more_waves):
    inventory = loaded(30, load, 1, policy)
    needed = math.ceil((inventory.load(inventory.vms.host).sum(axis=0) / _HOST).max())
    bound = math.ceil(30 / (30 - needed))
    plan = replay.plan(inventory, work=0.5)
    assert not plan.left
    assert plan.lower_bound == bound
    assert len(plan.waves) <= bound + more_waves
    assert plan.move_count <= (1.05 + 1 / bound) * len(inventory.vms.names)


@pytest.mark.parametrize(("seed", "failures"), [(0, 0), (1, 1)])
def test_planning_again_after_each_wave_loses_no_wave_and_no_move(seed, failures):
    plan = replay.plan(loaded(20, 0.7, seed, "nova-spread"), failures=failures)
    while len(plan.waves) > 1:
        inventory, to_do = replay.after_first_wave(plan)
        # A new snapshot may list the VMs in another order.
        shuffled = np.random.default_rng(seed).permutation(len(inventory.vms.names))
        inventory = dataclasses.replace(inventory, vms=inventory.vms.take(shuffled))
        again = replay.plan(inventory, to_do, earlier=plan, failures=failures, work=0)
        assert len(again.waves) <= len(plan.waves) - 1
        assert again.move_count <= plan.move_count - len(plan.waves[0].moves)
        plan = again


def test_planning_again_may_still_make_room_among_the_hosts_that_are_done():
    plan = replay.plan(clouds.tight_cloud(53, 5), work=0.05)
    inventory, to_do = replay.after_first_wave(plan)
    again = replay.plan(inventory, to_do, earlier=plan, work=0)
    assert again.done == plan.waves[0].hosts
    assert len(again.left) <= len(plan.left)


def test_a_carried_over_wave_also_moves_the_vms_that_have_booted_since():
    plan = replay.plan(loaded(12, 0.5, 0, "nova-spread"), max_down=4)
    inventory, to_do = replay.after_first_wave(plan)
    host = plan.waves[1].hosts[0]
    deleted = np.flatnonzero(inventory.vms.host == host)[0]
    names = ["new" if vm == deleted else name for vm, name in enumerate(inventory.vms.names)]
    inventory = dataclasses.replace(inventory, vms=dataclasses.replace(inventory.vms, names=names))
    again = replay.plan(inventory, to_do, earlier=plan, max_down=4, work=0)
    assert [wave.hosts for wave in again.waves] == [wave.hosts for wave in plan.waves[1:]]
