"""Small clouds whose best maintenance plan can be seen at a glance."""

import dataclasses

import numpy as np
import pytest

from tests.unit.migration.clouds import cloud
from tests.unit.migration.waves import replay
from vbp_scheduler import ceilings, model
from vbp_scheduler.migration.modes import waves
from vbp_scheduler.migration.modes.waves.schedule import Obstacle, Request
from vbp_scheduler.solvers.budget import Budget


def with_hosts(inventory, **fields):
    return dataclasses.replace(inventory, hosts=dataclasses.replace(inventory.hosts, **fields))


def sizes(plan):
    return [len(wave.hosts) for wave in plan.waves]


def obstacles(plan):
    return {left.host: left.obstacle for left in plan.left}


def test_empty_hosts_go_first_and_then_take_the_vms():
    plan = replay.plan(cloud([10] * 4, [5, 5, 5, 5], [0, 0, 1, 1]))
    assert [wave.hosts for wave in plan.waves] == [[2, 3], [0, 1]]
    assert plan.move_count == 4


def test_the_first_wave_takes_the_fewest_vms_that_still_give_the_fewest_waves():
    """Two waves need a first of two hosts, though three could be down. Only two VMs move twice."""
    plan = replay.plan(cloud([10] * 5, [2] * 10, [0, 1, 2, 2, 3, 3, 3, 4, 4, 4]))
    assert [wave.hosts for wave in plan.waves] == [[0, 1], [2, 3, 4]]
    assert plan.move_count == 12


def test_an_empty_host_waits_if_repacking_on_it_saves_a_wave():
    """The VMs fit on two hosts only as (5, 1), (1, 5) and (4, 4) on each."""
    demand = [[5, 1], [5, 1], [1, 5], [1, 5], [4, 4], [4, 4]]
    plan = replay.plan(cloud([[10, 10]] * 4, demand, [0, 0, 1, 1, 2, 2]), work=5)
    assert sizes(plan) == [2, 2]
    assert 3 in plan.waves[1].hosts


def test_a_small_vm_makes_room_for_a_large_one():
    plan = replay.plan(cloud([10] * 3, [6, 5, 5], [0, 1, 2]), [0])
    assert [move.vm for move in plan.waves[0].moves][1] == 0
    assert plan.waves[0].after == [[], [0]]


@pytest.mark.parametrize(("failures", "expected"), [(0, 2), (1, 3), (2, 6)])
def test_failover_room_is_kept_during_every_wave(failures, expected):
    """Three of six hosts are needed, so 3, 2 or 1 may be down."""
    plan = replay.plan(cloud([10] * 6, [5] * 6, range(6)), failures=failures)
    assert (len(plan.waves), plan.lower_bound, plan.left) == (expected, expected, [])


def test_failover_is_kept_for_a_whole_rack():
    racks = ["a", "a", "b", "b", "c", "c", "d", "d"]
    inventory = cloud([10] * 8, [5] * 8, range(8))
    by_rack = with_hosts(inventory, failure_domains=racks, failure_domain_name="rack")
    assert max(sizes(replay.plan(inventory, failures=1))) == 3
    assert sizes(replay.plan(by_rack, failures=1)) == [2, 2, 2, 2]


def test_no_wave_takes_the_last_failover_room():
    plan = replay.plan(cloud([10] * 3, [10, 10], [0, 1]), failures=1)
    assert obstacles(plan) == dict.fromkeys(range(3), Obstacle.FAILOVER)
    assert "--failures" in plan.left[0].remedy


def test_a_host_that_is_at_risk_already_does_not_stop_the_others():
    inventory = cloud([20, 10, 10, 10, 10], [15, 5, 5], [0, 1, 2])
    plan = replay.plan(inventory, failures=1)
    assert plan.failover.at_risk.tolist() == [0]
    assert obstacles(plan) == {0: Obstacle.ROOM}
    assert list(plan.left[0].vms) == [0]
    assert "short of" in plan.left[0].vms[0]


def test_no_wave_adds_to_a_lack_of_failover_room():
    inventory = cloud([10] * 6, [1] * 42, [*range(6)] * 7)
    by_rack = with_hosts(inventory, failure_domains=list("aabbcc"), failure_domain_name="rack")
    plan = replay.plan(by_rack, failures=1)
    assert len(plan.failover.at_risk)
    assert obstacles(plan) == dict.fromkeys(range(6), Obstacle.FAILOVER)


def test_a_wave_keeps_to_max_down_and_to_one_rack():
    inventory = cloud([10] * 6, [1] * 6, range(6))
    assert sizes(replay.plan(inventory, max_down=2)) == [2, 2, 2]
    plan = replay.plan(inventory, racks=["a", "b", "a", "b", "a", "c"], max_down=2)
    assert (len(plan.waves), plan.lower_bound) == (4, 4)


def test_small_waves_leave_a_spread_cloud_spread():
    inventory = cloud([10] * 10, [1] * 30, [*range(10)] * 3)
    plan = replay.plan(inventory, max_down=1)
    assert plan.move_count == 33
    assert inventory.vm_counts(plan.host_of).max() <= 4


def test_a_host_whose_vm_must_stay_keeps_all_its_vms_and_still_takes_others():
    inventory = cloud([10] * 2, [1, 1, 5], [0, 0, 1], movable=[False, True, True])
    plan = replay.plan(inventory)
    assert obstacles(plan) == {0: Obstacle.VMS}
    assert plan.host_of.tolist() == [0, 0, 0]


def test_the_remedy_names_the_options_that_would_move_the_vms():
    inventory = cloud(
        [10] * 2, [1, 1], [0, 0], movable=[False, False], stay_reasons=["stopped", "locked"]
    )
    assert replay.plan(inventory).left[0].remedy == "give --cold-migrate and --move-locked"
    assert replay.plan(inventory, cold_migrate=True).left[0].remedy == "give --move-locked"
    assert not replay.plan(inventory, cold_migrate=True, move_locked=True).left


def test_a_soft_group_on_every_host_needs_the_option():
    groups = [(model.Policy.SOFT_ANTI_AFFINITY,)]
    inventory = cloud([10] * 2, [1, 1], [0, 1], groups, group=[0, 0])
    assert {left.remedy for left in replay.plan(inventory).left} == {"give --break-soft-groups"}
    assert not replay.plan(inventory, break_soft_groups=True).left


@pytest.mark.parametrize(
    ("why", "done", "left"),
    [
        ("parked", [1, 0], {}),
        ("disabled", [1], {0: Obstacle.ROOM}),
        ("down", [], {0: Obstacle.ROOM, 1: Obstacle.STATE}),
    ],
)
def test_of_the_hosts_that_are_not_enabled_only_a_parked_one_is_room(why, done, left):
    inventory = with_hosts(cloud([10] * 2, [5], [0], enabled=[True, False]), unavailable=["", why])
    plan = replay.plan(inventory)
    assert [host for wave in plan.waves for host in wave.hosts] == done
    assert obstacles(plan) == left
    assert all(plan.to_wake(wave) == [1] * (why == "parked") for wave in plan.waves)


def test_a_started_host_is_in_the_first_wave():
    plan = replay.plan(cloud([10] * 4, [2, 2, 2, 2], [0, 0, 0, 1]), started=[0], max_down=1)
    assert plan.waves[0].hosts == [0]


def test_a_started_host_that_is_empty_goes_on_even_without_failover_room():
    plan = replay.plan(cloud([10] * 3, [10, 10], [0, 1]), started=[2], failures=1)
    assert [wave.hosts for wave in plan.waves] == [[2]]


def test_a_vm_that_lands_on_a_newer_hypervisor_does_not_go_on_to_an_older_one():
    """Host 0 can be emptied only onto host 1, whose VM then could not go back."""
    new, old = "live:hypervisor_version:9", "live:hypervisor_version:8"
    inventory = cloud([10, 10], [5], [0])
    inventory = with_hosts(inventory, traits=[old, new])
    assert not replay.plan(inventory).left
    assert obstacles(replay.plan(inventory, started=[0])) == {1: Obstacle.ROOM}


def test_a_ceiling_costs_waves_before_it_is_passed():
    inventory = cloud([10] * 4, [4] * 4, range(4), resources=["VCPU"])

    def under(share):
        limits = ceilings.Ceilings(max_fill=ceilings.MaxFill(share))
        return replay.plan(dataclasses.replace(inventory, ceilings=limits))

    assert sizes(under(0.8)) == [2, 2]
    assert not any(wave.ceilings_passed for wave in under(0.8).waves)
    tight = under(0.5)
    assert sizes(tight) == [1, 1, 1, 1]
    assert "--max-fill" in tight.waves[0].ceilings_passed[0]
    assert [bool(wave.ceilings_passed) for wave in tight.waves] == [True, False, False, True]


def test_measured_load_keeps_busy_vms_apart():
    inventory = cloud(
        [10] * 4, [1] * 4, range(4), resources=["VCPU"], cpu_used=[3.0, 3.0, 3.0, 0.1]
    )
    plan = replay.plan(with_hosts(inventory, physical_cpus=np.full(4, 4.0)))
    assert sizes(plan) == [1, 1, 1, 1]
    assert not any(wave.ceilings_passed for wave in plan.waves)


def test_without_time_the_first_wave_is_still_planned_and_the_rest_are_named():
    plan = waves.plan(cloud([10] * 3, [5] * 3, range(3)), Request([0, 1, 2]), Budget(0))
    replay.check(plan)
    assert sizes(plan) == [1]
    assert list(obstacles(plan).values()) == [Obstacle.TIME] * 2
