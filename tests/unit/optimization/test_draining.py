import dataclasses

import numpy as np
import pytest

from tests.unit.optimization.clouds import NOW, cloud, history
from tools.generators.rack_clouds import in_racks
from vbp_scheduler import model
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.optimization import rounds
from vbp_scheduler.optimization.scope import PastMoves
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings

SPARSE = [8] * 4, [[1], [2, 1], [2, 1, 1], []]


def drained(*cloud_and_past, **settings):
    return list(decided(*cloud_and_past, **settings).emptied)


def decided(inventory, samples=(), moves_ago=(), moved_ago=None, parked=(), **settings):
    settings = OptimizeSettings(**settings)
    last = np.full(len(inventory.vms.names), -np.inf)
    for vm, ago in (moved_ago or {}).items():
        last[vm] = NOW - ago
    past = PastMoves(NOW - np.array(moves_ago, dtype=float), last)
    is_parked = np.isin(np.arange(len(inventory.hosts.names)), parked)
    return rounds.plan(inventory, is_parked, past, history(settings, samples), NOW, settings)


def test_the_hosts_with_the_fewest_vms_are_drained():
    assert drained(cloud(*SPARSE)) == [0, 1]


def test_a_packed_or_an_empty_cloud_gets_no_moves():
    assert drained(cloud([8] * 3, [[4, 4], [5], []])) == []
    assert drained(cloud([8], [[]])) == []


@pytest.mark.parametrize(
    "limits, hosts",
    [
        ({"max_moves_per_round": 2}, [0]),
        ({"max_moves_per_round": 0}, []),
        ({"max_moves_per_day": 4, "moves_ago": [10, 5000]}, [0]),
        ({"max_moves_per_day": 4, "moves_ago": [10, DAY_S + 1]}, [0, 1]),
        ({"max_moves_per_day": 1, "moves_ago": [10, 20]}, []),
    ],
)
def test_a_host_is_drained_whole_within_the_budgets_or_not_at_all(limits, hosts):
    assert drained(cloud(*SPARSE), **limits) == hosts


@pytest.mark.parametrize(
    "fields, settings",
    [
        ({"created_s": [NOW - 299, *[0] * 5]}, {}),
        ({}, {"moved_ago": {0: 2999}}),
        ({}, {"exempt_servers": ["vm-0"]}),
        ({"server_ids": ["1234", *[""] * 5]}, {"exempt_servers": ["1234"]}),
        ({"movable": [False, *[True] * 5]}, {}),
    ],
)
def test_a_vm_that_must_stay_keeps_its_host_in_use(fields, settings):
    assert drained(cloud(*SPARSE, **fields), **settings) == [1, 2]


def test_exempt_and_disabled_hosts_neither_give_nor_take():
    traits = ["aggregate:our%20lab", "", "", ""]
    assert drained(cloud(*SPARSE, traits=traits), exempt_aggregates=["our lab"]) == [1]
    assert drained(cloud(*SPARSE, disabled=[0])) == [1]


@pytest.mark.parametrize("dip_s, hosts", [(300, []), (1200, [0])])
def test_a_host_that_the_load_keeps_coming_back_for_is_not_drained(dip_s, hosts):
    hourly = [(hour * 3600 - at, load) for hour in (3, 2, 1) for at, load in ((0, 8), (dip_s, 16))]
    assert drained(cloud([8] * 3, [[4], [4], []]), [*hourly, (0, 8)]) == hosts


def test_a_load_that_fell_once_is_believed():
    assert drained(cloud([8] * 3, [[4], [4], []]), [(9000, 0), (8990, 16), (1, 8)]) == [0]


def test_one_large_empty_host_takes_the_place_of_several_small_ones():
    assert drained(cloud([4, 4, 4, 16, 16], [[3], [3], [3], [], []])) == [0, 1, 2]
    assert drained(cloud([4, 16, 16], [[3], [], []])) == []


def test_a_parked_host_takes_no_vm():
    found = cloud([4, 4, 16], [[3], [3], []], disabled=[2])
    assert drained(found, parked=[2]) == []


def test_anti_affinity_holds():
    groups = [ServerGroup("apart", model.Policy.ANTI_AFFINITY)]
    assert drained(cloud([8] * 3, [[1], [1], []], groups, group=[0, 0])) == []


def test_a_drain_that_would_take_the_failover_room_is_called_off():
    """The VMs that need SSDs can restart only on each other's host, which vm-0 would fill."""
    inventory = cloud(
        [4, 8, 8, 2, 2],
        [[4], [4], [4], [1], [1]],
        traits=["", "SSD", "SSD", "", ""],
        zones=["a", "a", "a", "b", "b"],
        required_traits=["", "SSD", "SSD", "!SSD", "!SSD"],
        movable=[True, False, False, True, False],
    )
    inventory.vms.zones[:] = ["a", "a", "a", "b", "b"]
    assert drained(inventory, failures=0) == [0, 3]
    assert drained(inventory, failures=1) == [3]


def test_with_costs_the_dear_host_is_drained_and_a_cheap_one_may_be_opened():
    def priced(loads):
        inventory = cloud([8] * 3, loads)
        hosts = dataclasses.replace(inventory.hosts, cost=np.array([1.0, 5.0, 1.0]))
        return dataclasses.replace(inventory, hosts=hosts)

    assert drained(priced([[1], [1, 1], []])) == [1]
    assert drained(priced([[8], [4, 4], []]), failures=0) == [1]


def test_the_servers_of_an_exempt_project_stay():
    inventory = cloud([8] * 3, [[1], [1, 1]], projects=["bank", "shop", "shop"])
    assert drained(inventory) == [0]
    assert drained(inventory, exempt_projects=["bank"]) == [1]
    assert drained(inventory, exempt_projects=["bank", "shop"]) == []


@pytest.mark.parametrize(
    "ceilings, hosts",
    [
        (Ceilings(), 2),
        (Ceilings(max_fill=MaxFill(0.5)), 1),
        (Ceilings(max_project_share=0.5), 1),
        (Ceilings(max_project_share=0.3), 0),
    ],
)
def test_a_round_keeps_the_ceilings(ceilings, hosts):
    inventory = cloud([8] * 4, [[2], [2], [2]], projects=["shop"] * 3)
    assert len(drained(dataclasses.replace(inventory, ceilings=ceilings))) == hosts


def test_a_round_does_not_bring_a_group_into_one_rack():
    group = ServerGroup("web", model.Policy.ANTI_AFFINITY)
    fields = {"group": [0, 0, -1], "movable": [True, False, False]}
    inventory = cloud([8] * 3, [[1], [1], [1]], [group], **fields)
    assert drained(in_racks(inventory, [0, 1, 2]), failures=0) == [0]
    assert drained(in_racks(inventory, [0, 1, 1]), failures=0) == []


def test_only_rearranging_moves_a_vm_between_hosts_that_stay():
    inventory = cloud([10] * 3, [[5, 3], [5, 4], [3]])
    assert drained(inventory, failures=0) == []
    made = decided(inventory, failures=0, rearrange=True)
    assert (len(made.emptied), len(made.moves)) == (1, 3)
    assert drained(inventory, failures=0, rearrange=True, max_moves_per_round=1) == []


def two_large_hosts_of_twelve(loads, **fields):
    return cloud([16, 16] + [4] * 10, loads, **fields)


def test_rearranging_keeps_a_large_host_for_the_flavors_that_need_one():
    loads = [[16], [], [4], [4], [4], [4]]
    lately = two_large_hosts_of_twelve(loads, created_s=[NOW - DAY_S] * 5)
    assert drained(lately, failures=0) == [2, 3, 4, 5]
    assert drained(lately, failures=0, rearrange=True) == []


def test_rearranging_empties_a_large_host_for_them_if_none_is_empty():
    inventory = two_large_hosts_of_twelve([[16], [4, 4]], created_s=[NOW - DAY_S] * 3)
    assert drained(inventory, failures=0, rearrange=True) == [1]


def test_making_room_for_large_flavors_passes_no_ceiling():
    inventory = two_large_hosts_of_twelve([[12], [4, 4]], created_s=[NOW - DAY_S] * 3)
    limited = dataclasses.replace(inventory, ceilings=Ceilings(max_fill=MaxFill(0.75)))
    assert decided(limited, failures=0, rearrange=True).moves == []


def test_parked_hosts_count_as_room_for_large_flavors():
    loads, parked = [[16], [4, 4]], range(2, 6)
    inventory = cloud([16] * 6 + [4] * 10, loads, disabled=parked, created_s=[NOW - DAY_S] * 3)
    assert drained(inventory, failures=0, rearrange=True, parked=parked) == []
