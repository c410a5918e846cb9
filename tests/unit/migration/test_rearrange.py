import numpy as np
import pytest

from tests.unit.migration import clouds
from tools.generators import mixed_clouds
from vbp_scheduler import migration, model
from vbp_scheduler.cloud import broken_groups, plan_check
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration import sequence
from vbp_scheduler.migration.settings import Limits
from vbp_scheduler.solvers.budget import Budget


def consolidate(inventory, **options):
    return migration.consolidate(inventory, Budget(60), **options)


def test_small_clouds_get_the_best_plan_that_any_order_of_moves_reaches():
    gains = 0
    for seed in range(12):
        inventory = clouds.tight_cloud(seed, hosts=3 + seed % 2)
        if broken_groups.find(inventory, inventory.vms.host):
            continue  # repairing a group comes before the number of hosts
        plan = consolidate(inventory, rearrange=True)
        ends = [
            (clouds.cost_of(inventory, end), (end != inventory.vms.host).sum())
            for end in clouds.reachable(inventory)
        ]
        assert (plan.hosts_after, len(plan.moves)) == min(ends), seed
        gains += plan.is_ordered
    assert gains


def test_rearranging_is_never_worse_than_a_plain_plan_however_little_work_is_allowed():
    cloud = mixed_clouds.running(60, seed=1)
    plain, rearranged = (
        migration.consolidate(cloud, Budget(600, planned=0.01), rearrange=rearrange)
        for rearrange in (False, True)
    )
    assert rearranged.hosts_after <= plain.hosts_after < plain.hosts_before


@pytest.mark.parametrize("lowered", [{}, {"knapsack_spaces": 0}, {"lp_host_kinds": 2}])
def test_the_lp_evicts_only_what_it_must(lowered):
    """Each 7 can only join a 3, and every 3 shares its host with a 4 that must first join a 6."""
    limits = Limits(ilp_pairs=0, failed_changes=0, **lowered)
    host = np.repeat(np.arange(40) * 3, 4) + [0, 1, 1, 2] * 40
    inventory = clouds.cloud(
        [7, 10, 10] * 40, [7, 3, 4, 6] * 40, host, movable=[True, False, True, False] * 40
    )
    assert consolidate(inventory, limits=limits).moves == []
    plan = consolidate(inventory, rearrange=True, limits=limits)
    assert (plan.hosts_after, len(plan.moves)) == (80, 80)
    limited = consolidate(inventory, rearrange=True, max_moves=21, limits=limits)
    assert (limited.hosts_after, len(limited.moves)) == (110, 20)


@pytest.mark.parametrize("rearranges", [False, True])
def test_a_second_run_makes_no_moves(rearranges):
    options = {"rearrange": rearranges, "failures": 1, "limits": Limits(failed_changes=10)}
    for seed in range(2):
        inventory = clouds.production_cloud(seed, 10)
        plan = consolidate(inventory, **options)
        again = consolidate(clouds.moved(inventory, plan.host_of), **options)
        assert plan.moves and not again.moves, seed


def test_a_gain_that_fills_again_an_emptied_host_is_announced():
    """Host 0 can take both 4s, but none before its own VM has left."""
    inventory = clouds.cloud(
        [[8, 8], [4, 4], [4, 4], [1, 9]],
        [[0, 5], [4, 4], [4, 4], [1, 4]],
        host=[0, 1, 2, 3],
        movable=[True, True, True, False],
    )
    plan = consolidate(inventory)
    assert (plan.moves, plan.next_moves) == ([(0, 0, 3)], 2)
    assert consolidate(inventory, rearrange=True).hosts_after == 2


def test_two_vms_that_wait_for_each_other_are_stuck():
    inventory = clouds.cloud([5, 5], [5, 4], [0, 1])
    assert sequence.order(plan_check.start(inventory), [Move(0, 0, 1), Move(1, 1, 0)])[0] == []


def test_equal_vms_trade_destinations_to_end_a_wait():
    inventory = clouds.cloud([5, 5, 4, 4], [4, 5, 4], [0, 1, 3])
    moves, stuck = sequence.order(
        plan_check.start(inventory), [Move(0, 0, 1), Move(1, 1, 0), Move(2, 3, 2)]
    )
    assert (moves, stuck) == ([(0, 0, 2), (1, 1, 0), (2, 3, 1)], [])
    assert sequence.dependencies(plan_check.start(inventory), moves) == [[], [0], [1]]


def test_a_move_waits_for_its_groups_member_to_leave_and_for_no_more_room_than_it_needs():
    inventory = clouds.cloud(
        [9, 9, 9], [3, 3, 3, 3], [0, 0, 0, 1], [(model.Policy.ANTI_AFFINITY,)], group=[-1, -1, 0, 0]
    )
    moves = [Move(0, 0, 2), Move(1, 0, 2), Move(2, 0, 2), Move(3, 1, 0)]
    plan_check.in_order(inventory, moves)
    assert sequence.dependencies(plan_check.start(inventory), moves) == [[], [], [], [0, 2]]
