import itertools

import numpy as np
import pytest

from tests.unit.consolidation import clouds
from vbp_scheduler import consolidation, model
from vbp_scheduler.consolidation import changes, exact, host_lp, size_classes
from vbp_scheduler.solvers.budget import Budget


def consolidate(found, max_moves=None):
    return consolidation.consolidate(found, Budget(60), max_moves)


@pytest.fixture
def as_if_large(monkeypatch):
    """Leave the work to the LP and the local search, and keep the search short."""
    monkeypatch.setattr(exact, "_MAX_PAIRS", 0)
    monkeypatch.setattr(changes, "_FAILURES_IN_A_ROW", 10)


def test_small_clouds_get_the_brute_force_optimum_and_a_valid_bound():
    for seed in range(150):
        found, max_moves = clouds.random_cloud(seed), (None, 1, 2)[seed % 3]
        plan = consolidate(found, max_moves)
        best = clouds.brute_force(found, max_moves or 99)
        assert (plan.hosts_after, len(plan.moves)) == best, seed
        assert plan.lower_bound <= clouds.brute_force(found, 99)[0], seed


@pytest.mark.parametrize("size_class_count", [48, 1])
def test_each_move_frees_a_host_and_fits_in_any_order(size_class_count, as_if_large, monkeypatch):
    monkeypatch.setattr(size_classes, "MAX_CLASSES", size_class_count)
    for seed in range(15):
        found, max_moves = clouds.random_cloud(seed, 60, 25), (None, 7, 20)[seed % 3]
        plan = consolidate(found, max_moves)
        assert len(plan.moves) <= (max_moves or 60), seed
        assert plan.lower_bound <= plan.hosts_after <= plan.hosts_before, seed
        assert not {move.source for move in plan.moves} & set(plan.host_of.tolist()), seed
        backwards = consolidation.replay.carry_out(found, plan.moves[::-1])
        assert backwards.tolist() == plan.host_of.tolist(), seed


def test_the_host_with_fewer_vms_is_the_one_emptied():
    plan = consolidate(clouds.cloud([10, 10], [1, 1, 1, 6], host=[0, 0, 0, 1]))
    assert plan.moves == [(3, 1, 0)]
    assert (plan.hosts_before, plan.hosts_after, plan.lower_bound) == (2, 1, 1)


def test_a_limit_too_small_to_empty_a_host_gives_no_moves():
    found = clouds.cloud([10, 10], [1, 1, 1, 1], host=[0, 0, 1, 1])
    assert [len(consolidate(found, limit).moves) for limit in (0, 1, 2, 10**30)] == [0, 0, 2, 2]


def test_an_empty_large_host_replaces_two_small_ones_but_not_one():
    assert consolidate(clouds.cloud([4, 4, 8], [4, 4], host=[0, 1])).moves == [(0, 0, 2), (1, 1, 2)]
    assert consolidate(clouds.cloud([4, 4, 7], [4, 4], host=[0, 1])).moves == []


def test_a_disabled_host_is_emptied_but_not_filled():
    found = clouds.cloud([10, 10], [1, 1, 1], host=[0, 0, 1], enabled=[False, True])
    assert consolidate(found).moves == [(0, 0, 1), (1, 0, 1)]


def test_a_host_over_capacity_takes_nothing():
    found = clouds.cloud([[4, 9], [1, 1]], [[5, 1], [0, 1]], host=[0, 1])
    assert consolidate(found).moves == []


@pytest.mark.parametrize(
    ("policy", "moves"),
    [
        (model.Policy.AFFINITY, [(2, 1, 0), (3, 1, 0), (4, 1, 0)]),
        (model.Policy.SOFT_AFFINITY, [(0, 0, 1), (1, 0, 1)]),
    ],
)
def test_only_a_hard_affinity_group_holds_its_host(policy, moves):
    found = clouds.cloud(
        [10, 10], [1] * 5, host=[0, 0, 1, 1, 1], groups=[(policy,)], group=[0, 0, -1, -1, -1]
    )
    assert consolidate(found).moves == moves


@pytest.mark.parametrize("hosts", [0, 3])
def test_a_cloud_without_vms_needs_nothing(hosts):
    plan = consolidate(clouds.cloud([10] * hosts, [], host=[]))
    assert (plan.moves, plan.hosts_after, plan.lower_bound) == ([], 0, 0)


def test_without_time_the_cloud_stays_as_it_is():
    plan = consolidation.consolidate(clouds.cloud([10, 10], [1, 1], host=[0, 1]), Budget(0))
    assert (plan.moves, plan.hosts_after, plan.lower_bound) == ([], 2, 1)


@pytest.mark.parametrize(("max_moves", "hosts", "moves"), [(None, 42, 10), (99, 41, 16)])
def test_a_dear_last_host_is_emptied_only_with_a_limit_on_moves(max_moves, hosts, moves):
    """Ten hosts cost a move each, and one more costs six: 16 moves, over 1.3 times 11."""
    contents = [[12]] * 30 + [[6]] * 20 + [[1] * 6] * 2
    zones = ["a"] * 50 + ["b"] * 2
    host = [index for index, vms in enumerate(contents) for _ in vms]
    found = clouds.cloud(
        [12] * 52, np.concatenate(contents), host, host_zones=zones, zones=[zones[h] for h in host]
    )
    plan = consolidate(found, max_moves)
    assert (plan.lower_bound, plan.hosts_after, len(plan.moves)) == (41, hosts, moves)
    assert plan.tightest == (41, 16)


def test_the_lp_empties_hosts_that_best_fit_cannot(as_if_large, monkeypatch):
    """Best-fit sends 5 to the 6 free and is stuck. 3 + 3 belongs there, and 5 + 2 in the 7."""
    monkeypatch.setattr(changes, "_FAILURES_IN_A_ROW", 0)
    found = clouds.cloud(
        [20] * 3, [14, 13, 5, 3, 3, 2], host=[0, 1, 2, 2, 2, 2], movable=[False] * 2 + [True] * 4
    )
    assert consolidate(found).hosts_after == 2
    monkeypatch.setattr(host_lp, "_MAX_CELLS", 0)
    assert consolidate(found).hosts_after == 3
    monkeypatch.setattr(changes, "_FAILURES_IN_A_ROW", 20)
    assert consolidate(found).hosts_after == 2


def test_the_only_host_that_can_be_freed_is_never_given_up():
    """The hosts with one VM are full, so the two moves are twice the least conceivable."""
    found = clouds.cloud([4] * 52, [4] * 50 + [1] * 4, host=[*range(50), 50, 50, 51, 51])
    assert consolidate(found).hosts_after == 51


@pytest.mark.parametrize(
    ("capacity", "destinations"),
    [([9, 8, 20], [2, 2]), ([9, 8, 9], [2, 1]), ([9, 11, 5], [1, 1])],
    ids=["by a shift", "by a swap", "not at the price of a host"],
)
def test_soft_anti_affinity_members_are_kept_apart(capacity, destinations):
    found = clouds.cloud(
        capacity,
        [3, 3, 5, 5],
        host=[0, 0, 1, 2],
        movable=[True, True, False, False],
        groups=[(model.Policy.SOFT_ANTI_AFFINITY,)],
        group=[0, -1, 0, -1],
    )
    moves = consolidate(found).moves
    assert [move.destination for move in moves] == destinations


def test_the_plan_is_valid_wherever_the_time_runs_out(as_if_large, monkeypatch):
    """Each look at the clock takes a second. ``consolidate`` replays its moves, or raises."""
    monkeypatch.setattr("time.monotonic", itertools.count().__next__)
    moved = 0
    for seed in range(25):
        plan = consolidation.consolidate(clouds.random_cloud(seed, 60, 25), Budget(8 * seed))
        assert plan.lower_bound <= plan.hosts_after <= plan.hosts_before, seed
        moved += len(plan.moves)
    assert moved


def test_a_vm_that_is_one_part_in_a_trillion_too_large_does_not_move():
    half = model.MAX_AMOUNT // 2
    found = clouds.cloud([2 * half] * 3, [half + 1, half, half + 2], host=[0, 1, 2])
    assert consolidate(found).moves == []


def test_a_host_overloaded_beyond_the_largest_amount_breaks_nothing():
    most = model.MAX_AMOUNT
    plan = consolidate(clouds.cloud([most] * 3, [most, most, 1, 1], host=[0, 0, 1, 2]))
    assert (plan.hosts_after, len(plan.moves)) == (2, 1)
