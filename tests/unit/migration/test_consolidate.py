import dataclasses
import itertools

import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler import migration, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.migration.settings import Limits, MoveCost
from vbp_scheduler.solvers.budget import Budget

SOFT_APART = model.Policy.SOFT_ANTI_AFFINITY
# Leave the work to the LP and the local search, and keep the search short.
AS_IF_LARGE = Limits(ilp_pairs=0, failed_changes=10)


def consolidate(inventory, max_moves=None, **options):
    return migration.consolidate(inventory, Budget(60), max_moves, **options)


def test_small_clouds_get_the_brute_force_optimum_and_a_valid_bound():
    for seed in range(150):
        inventory, max_moves = clouds.random_cloud(seed), (None, 1, 2)[seed % 3]
        plan = consolidate(inventory, max_moves)
        best = clouds.brute_force(inventory, max_moves or 99)
        assert (plan.hosts_after, len(plan.moves)) == best, seed
        assert plan.lower_bound <= clouds.brute_force(inventory, 99)[0], seed


@pytest.mark.parametrize("size_class_count", [48, 1])
def test_each_move_frees_a_host_and_fits_in_any_order(size_class_count):
    limits = dataclasses.replace(AS_IF_LARGE, size_classes=size_class_count)
    for seed in range(9):
        inventory, max_moves = clouds.random_cloud(seed, 60, 25), (None, 7, 20)[seed % 3]
        plan = consolidate(inventory, max_moves, limits=limits)
        assert len(plan.moves) <= (max_moves or 60), seed
        assert plan.lower_bound <= plan.hosts_after <= plan.hosts_before, seed
        assert not {move.source for move in plan.moves} & set(plan.host_of.tolist()), seed
        backwards = plan_check.in_any_order(inventory, plan.moves[::-1])
        assert backwards.tolist() == plan.host_of.tolist(), seed


def test_the_host_with_fewer_vms_is_the_one_emptied():
    plan = consolidate(clouds.cloud([10, 10], [1, 1, 1, 6], host=[0, 0, 0, 1]))
    assert plan.moves == [(3, 1, 0)]
    assert (plan.hosts_before, plan.hosts_after, plan.lower_bound) == (2, 1, 1)


def test_a_limit_too_small_to_empty_a_host_gives_no_moves():
    inventory = clouds.cloud([10, 10], [1, 1, 1, 1], host=[0, 0, 1, 1])
    assert [len(consolidate(inventory, limit).moves) for limit in (0, 1, 2, 10**30)] == [0, 0, 2, 2]


def test_an_empty_large_host_replaces_two_small_ones_but_not_one():
    assert consolidate(clouds.cloud([4, 4, 8], [4, 4], host=[0, 1])).moves == [(0, 0, 2), (1, 1, 2)]
    assert consolidate(clouds.cloud([4, 4, 7], [4, 4], host=[0, 1])).moves == []


def test_a_disabled_host_is_emptied_but_not_filled():
    inventory = clouds.cloud([10, 10], [1, 1, 1], host=[0, 0, 1], enabled=[False, True])
    assert consolidate(inventory).moves == [(0, 0, 1), (1, 0, 1)]


def test_a_host_over_capacity_takes_nothing():
    inventory = clouds.cloud([[4, 9], [1, 1]], [[5, 1], [0, 1]], host=[0, 1])
    assert consolidate(inventory).moves == []


@pytest.mark.parametrize(
    ("policy", "moves"),
    [
        (model.Policy.AFFINITY, [(2, 1, 0), (3, 1, 0), (4, 1, 0)]),
        (model.Policy.SOFT_AFFINITY, [(0, 0, 1), (1, 0, 1)]),
    ],
)
def test_only_a_hard_affinity_group_holds_its_host(policy, moves):
    inventory = clouds.cloud(
        [10, 10], [1] * 5, host=[0, 0, 1, 1, 1], groups=[(policy,)], group=[0, 0, -1, -1, -1]
    )
    assert consolidate(inventory).moves == moves


@pytest.mark.parametrize("hosts", [0, 3])
def test_a_cloud_without_vms_needs_nothing(hosts):
    plan = consolidate(clouds.cloud([10] * hosts, [], host=[]))
    assert (plan.moves, plan.hosts_after, plan.lower_bound) == ([], 0, 0)


def test_without_time_the_cloud_stays_as_it_is():
    plan = migration.consolidate(clouds.cloud([10, 10], [1, 1], host=[0, 1]), Budget(0))
    assert (plan.moves, plan.hosts_after, plan.lower_bound) == ([], 2, 1)


@pytest.mark.parametrize(("max_moves", "hosts", "moves"), [(None, 42, 10), (99, 41, 16)])
def test_a_costly_last_host_is_emptied_only_with_a_limit_on_moves(max_moves, hosts, moves):
    """Ten hosts cost a move each, and one more costs six: 16 moves, over 1.3 times 11."""
    contents = [[12]] * 30 + [[6]] * 20 + [[1] * 6] * 2
    zones = ["a"] * 50 + ["b"] * 2
    host = [index for index, vms in enumerate(contents) for _ in vms]
    inventory = clouds.cloud(
        [12] * 52, np.concatenate(contents), host, host_zones=zones, zones=[zones[h] for h in host]
    )
    plan = consolidate(inventory, max_moves)
    assert (plan.lower_bound, plan.hosts_after, len(plan.moves)) == (41, hosts, moves)
    assert plan.tightest == (41, 16)


def test_the_lp_empties_hosts_that_best_fit_cannot():
    """Best-fit sends 5 to the 6 free and is stuck. 3 + 3 belongs there, and 5 + 2 in the 7."""
    inventory = clouds.cloud(
        [20] * 3, [14, 13, 5, 3, 3, 2], host=[0, 1, 2, 2, 2, 2], movable=[False] * 2 + [True] * 4
    )

    def hosts_after(**limits):
        return consolidate(inventory, limits=Limits(ilp_pairs=0, **limits)).hosts_after

    assert hosts_after(failed_changes=0) == 2
    assert hosts_after(failed_changes=0, lp_host_kinds=0) == 3
    assert hosts_after(failed_changes=20, lp_host_kinds=0) == 2


def test_the_only_host_that_can_be_freed_is_never_given_up():
    """The hosts with one VM are full, so the two moves are twice the least conceivable."""
    inventory = clouds.cloud([4] * 52, [4] * 50 + [1] * 4, host=[*range(50), 50, 50, 51, 51])
    assert consolidate(inventory).hosts_after == 51


@pytest.mark.parametrize(
    ("capacity", "destinations"),
    [([9, 8, 20], [2, 2]), ([9, 8, 9], [2, 1]), ([9, 11, 5], [1, 1])],
    ids=["by a shift", "by a swap", "not at the price of a host"],
)
def test_soft_anti_affinity_members_that_may_meet_are_still_kept_apart(capacity, destinations):
    inventory = clouds.cloud(
        capacity,
        [3, 3, 5, 5],
        host=[0, 0, 1, 2],
        movable=[True, True, False, False],
        groups=[(model.Policy.SOFT_ANTI_AFFINITY,)],
        group=[0, -1, 0, -1],
    )
    moves = consolidate(inventory, break_soft_groups=True).moves
    assert [move.destination for move in moves] == destinations


def test_the_plan_is_valid_wherever_the_time_runs_out(monkeypatch):
    """Each look at the clock takes a second. ``consolidate`` replays its moves, or raises."""
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)
    moved = 0
    for seed in range(25):
        plan = migration.consolidate(
            clouds.random_cloud(seed, 60, 25), Budget(8 * seed), limits=AS_IF_LARGE
        )
        assert plan.lower_bound <= plan.hosts_after <= plan.hosts_before, seed
        moved += len(plan.moves)
    assert moved


def test_a_vm_that_is_one_part_in_a_trillion_too_large_does_not_move():
    half = model.MAX_AMOUNT // 2
    inventory = clouds.cloud([2 * half] * 3, [half + 1, half, half + 2], host=[0, 1, 2])
    assert consolidate(inventory).moves == []


def test_a_host_overloaded_beyond_the_largest_amount_breaks_nothing():
    most = model.MAX_AMOUNT
    plan = consolidate(clouds.cloud([most] * 3, [most, most, 1, 1], host=[0, 0, 1, 2]))
    assert (plan.hosts_after, len(plan.moves)) == (2, 1)


def test_soft_anti_affinity_members_meet_only_when_told():
    inventory = clouds.cloud([9] * 3, [1] * 3, [0, 1, 2], [(SOFT_APART,)], group=[0] * 3)
    assert consolidate(inventory).moves == []
    assert consolidate(inventory, break_soft_groups=True).hosts_after == 1


def test_soft_anti_affinity_members_that_share_a_host_may_go_on_sharing_one():
    inventory = clouds.cloud([2, 9], [1, 1, 5], [0, 0, 1], [(SOFT_APART,)], group=[0, 0, -1])
    assert consolidate(inventory).moves == [(0, 0, 1), (1, 0, 1)]


@pytest.mark.parametrize(("room", "destinations"), [(6, [2, 2]), (3, [])])
def test_soft_affinity_members_move_together_or_not_at_all(room, destinations):
    inventory = clouds.cloud(
        [6, 10, 7 + room],
        [3, 3, 7, 7],
        host=[0, 0, 1, 2],
        movable=[True, True, False, False],
        groups=[(model.Policy.SOFT_AFFINITY,)],
        group=[0, 0, -1, -1],
    )
    assert [move.destination for move in consolidate(inventory).moves] == destinations
    assert consolidate(inventory, break_soft_groups=True).hosts_after == 2


@pytest.mark.parametrize(("devices_used", "hosts"), [(1, 2), (2, 1)])
def test_a_plain_vm_joins_a_gpu_host_only_in_room_that_no_free_gpu_needs(devices_used, hosts):
    inventory = clouds.cloud(
        [[20, 2], [9, 0]], [[4, devices_used], [8, 0]], [0, 1], resources=["VCPU", "VGPU"]
    )
    assert consolidate(inventory).hosts_after == hosts


@pytest.mark.parametrize(("move_cost", "moved"), [(MoveCost.COUNT, [0]), (MoveCost.RAM, [1, 2])])
def test_moves_can_be_counted_in_ram(move_cost, moved):
    inventory = clouds.cloud([900] * 2, [600, 5, 5], [0, 1, 1], resources=["MEMORY_MB"])
    assert [move.vm for move in consolidate(inventory, move_cost=move_cost).moves] == moved


def test_with_costs_one_costly_host_gives_way_to_two_cheap_ones():
    inventory = clouds.cloud([8, 4, 4, 4], [4, 4], [0, 0], cost=[9.5, 3, 7, 3.25])
    plan = consolidate(inventory)
    assert sorted(plan.host_of.tolist()) == [1, 3]
    assert plan.bound.cost * plan.bound.cost_unit == pytest.approx(6.25)
    assert plan.lower_bound == 1


def test_small_clouds_with_costs_get_the_brute_force_optimum_and_a_valid_bound():
    for seed in range(25):
        inventory = clouds.random_cloud(seed, with_costs=True)
        plan = consolidate(inventory)
        cost = inventory.hosts.cost @ (inventory.vm_counts(plan.host_of) > 0)
        assert (cost, len(plan.moves)) == clouds.brute_force(inventory, 99), seed
        assert plan.bound.cost * plan.bound.cost_unit <= cost, seed


def test_room_that_failover_needs_is_not_filled():
    """Only host 1 can take the 6 if host 0 fails. Host 2, once empty, is too small for it."""
    inventory = clouds.cloud([6, 7, 2], [6, 1, 2], [0, 1, 2], movable=[False, False, True])
    assert consolidate(inventory).hosts_after == 2
    plan = consolidate(inventory, failures=1)
    assert (plan.moves, plan.failover.at_risk.tolist()) == ([], [1])


def test_a_plan_goes_round_the_room_that_failover_needs():
    """The 6 free on host 1 is the tightest fit for the 2, and the only place for host 0's VM."""
    inventory = clouds.cloud(
        [[6, 6], [7, 7], [2, 2], [6, 30]],
        [[6, 6], [1, 1], [2, 2], [1, 1]],
        host=[0, 1, 2, 3],
        movable=[False, False, True, False],
    )
    assert consolidate(inventory).moves == [(2, 2, 1)]
    assert consolidate(inventory, failures=1).moves == [(2, 2, 3)]
