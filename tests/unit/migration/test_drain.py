import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler import migration, model
from vbp_scheduler.migration.settings import Limits
from vbp_scheduler.solvers.budget import Budget


def drain(inventory, *hosts, **options):
    return migration.consolidate(inventory, Budget(60), drain=hosts, **options)


def test_small_clouds_get_the_fewest_moves_that_any_order_allows():
    evictions = 0
    for seed in range(15):
        inventory = clouds.tight_cloud(seed, hosts=3 + seed % 2)
        plan = drain(inventory, 0)
        ends = clouds.reachable(inventory, closed=[0])
        best = min(((end == 0).sum(), (end != inventory.vms.host).sum()) for end in ends)
        assert ((plan.host_of == 0).sum(), len(plan.moves)) == best, seed
        evictions += plan.is_ordered
    assert evictions


def test_hosts_in_use_are_filled_before_an_empty_one():
    assert drain(clouds.cloud([9] * 3, [2, 2], [0, 2]), 0).moves == [(0, 0, 2)]


@pytest.mark.parametrize(
    ("capacity", "demand", "host", "moves"),
    [
        ([6, 9, 5], [6, 1, 1, 4, 1], [0, 1, 1, 1, 2], [(3, 1, 2), (0, 0, 1)]),
        ([6, 6, 3, 3], [6, 2, 2, 1, 1], [0, 1, 1, 2, 3], [(1, 1, 2), (2, 1, 3), (0, 0, 1)]),
        ([6, 6, 4, 2], [6, 4, 2], [0, 1, 2], [(2, 2, 3), (1, 1, 2), (0, 0, 1)]),
    ],
    ids=["one large eviction", "two small ones", "a chain"],
)
def test_room_is_made_with_few_evictions(capacity, demand, host, moves):
    assert drain(clouds.cloud(capacity, demand, host), 0, limits=Limits(ilp_pairs=0)).moves == moves


def test_a_member_of_the_group_makes_way():
    inventory = clouds.cloud(
        [9, 9, 2], [5, 1], [0, 1], [(model.Policy.ANTI_AFFINITY,)], group=[0, 0]
    )
    plan = drain(inventory, 0)
    assert (plan.moves, plan.after) == ([(1, 1, 2), (0, 0, 1)], [[], [0]])


def test_the_room_beside_free_gpus_is_used_only_by_what_fits_nowhere_else():
    inventory = clouds.cloud(
        [[16, 0], [16, 2], [9, 0]], [[8, 0]] * 2, [0, 0], resources=["VCPU", "VGPU"]
    )
    assert np.sort(drain(inventory, 0).host_of).tolist() == [1, 2]
