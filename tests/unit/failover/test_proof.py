import numpy as np
import pytest

from tests.unit.failover.brute_force import APART, TOGETHER, outages, survives
from tests.unit.migration import clouds
from vbp_scheduler import failover
from vbp_scheduler.solvers.budget import Budget


def prove(inventory, failures=1, **options):
    room = failover.prove(inventory, failures, **options)
    return room.standby.tolist(), room.removable.tolist(), room.at_risk.tolist()


@pytest.mark.parametrize("failures", [1, 2, 3])
def test_random_clouds_agree_with_brute_force(failures):
    for seed in range(80 // failures):
        inventory = clouds.random_cloud(seed, max_vms=6, max_hosts=8)
        standby, removable, at_risk = prove(inventory, failures)
        empty = np.flatnonzero(inventory.vm_counts(inventory.vms.host) == 0)
        assert sorted(standby + removable) == empty.tolist(), seed
        fatal = [
            failed for failed in outages(inventory, failures) if not survives(inventory, failed)
        ]
        assert all(set(failed) & set(at_risk) for failed in fatal), seed
        assert set(at_risk) <= set().union(*fatal), seed
        for failed in outages(inventory, failures):
            assert set(failed) & set(at_risk) or survives(inventory, failed, removable), seed
        for host in standby if not at_risk else []:
            off = [*removable, host]
            assert not all(survives(inventory, f, off) for f in outages(inventory, failures)), seed


@pytest.mark.parametrize("failures", [2, 3])
def test_the_proof_by_partitions_holds_for_every_set_of_failures(failures):
    proved = 0
    for seed in range(40):
        inventory = clouds.random_cloud(seed, max_vms=8, max_hosts=14)
        _, removable, at_risk = prove(inventory, failures, most_sets=0)
        proved += bool(removable) and not at_risk
        for failed in outages(inventory, failures):
            assert set(failed) & set(at_risk) or survives(inventory, failed, removable), seed
    assert proved >= 3


def test_two_full_hosts_need_a_standby_host_for_each_failure():
    inventory = clouds.cloud([6] * 5, [3] * 4, host=[0, 0, 1, 1])
    assert [len(prove(inventory, failures)[0]) for failures in (0, 1, 2)] == [0, 1, 2]
    assert prove(inventory, 4)[2] == [0, 1]


def test_earlier_standby_hosts_are_kept_as_far_as_they_are_needed():
    inventory = clouds.cloud([6] * 6, [3] * 4, host=[0, 0, 1, 1])
    earlier = np.arange(6) > 3
    assert prove(inventory)[0] == [2]
    assert [prove(inventory, n, earlier=earlier)[0] for n in range(4)] == [
        [],
        [4],
        [4, 5],
        [2, 4, 5],
    ]


def test_a_quick_proof_of_a_large_cloud_takes_a_host_more_but_puts_none_at_risk():
    """First Fit Decreasing puts 5 and 4 together, where only 5 + 3 + 2 and 4 + 4 + 2 fit."""

    def cloud(spares):
        sizes = [5, 4, 4, 3, 2, 2]
        return clouds.cloud([20] + [10] * spares + [1] * 60, sizes, host=[0] * 6)

    assert [len(prove(cloud(3), quick=quick)[0]) for quick in (False, True)] == [2, 3]
    assert failover.prove(cloud(2), quick=True).holds


def test_room_that_adds_up_but_is_scattered_does_not_count():
    inventory = clouds.cloud([10] * 5, [6] * 4, host=[0, 1, 2, 3])
    assert prove(inventory) == ([4], [], [])


def test_a_standby_host_may_be_one_of_those_that_fail():
    assert len(prove(clouds.cloud([5] * 5, [5], host=[0]), failures=3)[0]) == 3


def test_vms_are_fitted_where_first_fit_fails():
    """5 + 2 belongs in the 7 that is free, and 3 + 3 in the 6."""
    inventory = clouds.cloud([13, 7, 6], [5, 3, 3, 2], host=[0] * 4)
    assert prove(inventory) == ([1, 2], [], [])


@pytest.mark.parametrize(
    ("rule", "standby"),
    [
        ({}, []),
        ({"groups": [APART], "group": [0, -1, 0]}, [2]),
        ({"zones": ["a", "", ""], "host_zones": "aba"}, [2]),
        ({"required_traits": ["!host:host-1", "", ""]}, [2]),
        ({"movable": [False] * 3}, []),
    ],
)
def test_a_restart_keeps_the_rules(rule, standby):
    assert prove(clouds.cloud([9] * 3, [1] * 3, host=[0, 0, 1], **rule))[0] == standby


def test_an_affinity_group_is_restarted_in_one_piece():
    inventory = clouds.cloud(
        [8, 5, 5, 8], [4, 4, 1, 1], [0, 0, 1, 2], [TOGETHER], group=[0, 0, -1, -1]
    )
    assert prove(inventory) == ([3], [], [])


def test_the_only_host_with_a_device_is_at_risk_and_its_other_vms_keep_their_room():
    inventory = clouds.cloud([[8, 1], [8, 0], [8, 0]], [[2, 1], [6, 0]], host=[0, 0])
    standby, removable, at_risk = prove(inventory)
    assert (len(standby), len(removable), at_risk) == (1, 1, [0])


def test_a_disabled_host_is_never_standby():
    assert prove(clouds.cloud([4, 4], [4], host=[0], enabled=[True, False])) == ([], [1], [0])


def test_preferred_hosts_are_taken_first():
    inventory = clouds.cloud([4, 9, 4, 9], [4], host=[0])
    assert prove(inventory, prefer=np.array([False, False, True, False]))[0] == [2]


def test_without_time_no_usable_host_is_called_removable():
    room = failover.prove(clouds.cloud([4] * 3, [1], host=[0]), budget=Budget(0))
    assert (room.standby.tolist(), room.complete, room.holds) == ([1, 2], False, False)
