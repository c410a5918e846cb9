import dataclasses

import numpy as np
import pytest

from tests.unit.optimization.clouds import NOW, cloud, history
from tools.generators.rack_clouds import in_racks
from vbp_scheduler import model
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.optimization import exemptions, parking, reserve
from vbp_scheduler.optimization.pools import Pools, domain_aggregates
from vbp_scheduler.optimization.settings import DAY_S, OptimizeSettings

LONG_AGO = 2 * DAY_S


def decide(inventory, samples=(), parked=(), emptied_ago=None, is_reviewed=True, **settings):
    """Return the hosts to park, and those to wake."""
    settings, hosts = (
        OptimizeSettings(**{"failures": 0, **settings}),
        np.arange(len(inventory.hosts.names)),
    )
    is_parked, pools = np.isin(hosts, parked), Pools(inventory.hosts)
    since = np.array([NOW - (emptied_ago or {}).get(host, LONG_AGO) for host in hosts])
    fleet = parking.Fleet(
        pools,
        Cloud(inventory),
        on=inventory.hosts.enabled & ~is_parked,
        parked=is_parked,
        exempt=exemptions.hosts(inventory.hosts, settings),
        empty_since=since,
        newly_out=None if is_reviewed else ~inventory.hosts.enabled,
    )
    displaced = ~inventory.hosts.enabled[inventory.vms.host] & is_reviewed
    standby = reserve.review(
        inventory, fleet.on, fleet.parked, NOW, settings, displaced=displaced
    ).standby
    state = fleet, standby, history(settings, samples, len(pools)), NOW, settings
    return parking.to_park(*state).tolist(), parking.to_wake(*state).tolist()


def one_full_of(count, **more):
    return cloud([8] * count, [[8]], **more)


@pytest.mark.parametrize(
    "settings, kept",
    [({}, 1), ({"spare_hosts": 0}, 0), ({"spare_hosts": 3}, 3), ({"failures": 2}, 2)],
)
def test_the_spare_and_the_standby_hosts_stay_on(settings, kept):
    assert len(decide(one_full_of(6), **settings)[0]) == 5 - kept


@pytest.mark.parametrize(
    "samples, kept",
    [
        ([(LONG_AGO, 8), (5000, 24), (4000, 8)], 4),  # two hosts at once, which may double
        ([(LONG_AGO, 8), (5000, 16), (4600, 24), (4000, 8)], 2),  # slow enough to wake a host
        ([(LONG_AGO, 8), (DAY_S + 1, 24), (4000, 8)], 1),  # forgotten
        ([(LONG_AGO, 8), (5000, 8 + 8 * 40), (4000, 8)], 50),  # a large record grows by a quarter
        ([(DAY_S / 2, 8), (5000, 24), (4000, 8)], 6),  # half a history counts 1.5 times
        ([(LONG_AGO, 32), (599, 8)], 3),  # the load has only just fallen
        ([(LONG_AGO, 32), (601, 8)], 1),
    ],
)
def test_room_stays_on_for_what_the_load_has_done_lately(samples, kept):
    assert len(decide(one_full_of(60), samples)[0]) == 59 - kept


@pytest.mark.parametrize(
    "hosts, known_s, burst, kept",
    [
        (21, LONG_AGO, 5, 7),  # a third of the pool, and not ten hosts
        (21, DAY_S / 2, 4, 7),  # nor twelve, with a short history
        (4, DAY_S / 2, 1, 2),  # at least two hosts
        (24, LONG_AGO, 16, 20),  # at least a quarter more than the burst
    ],
)
def test_a_small_pool_keeps_at_most_a_third_on_for_a_burst(hosts, known_s, burst, kept):
    samples = [(known_s, 8), (5000, 8 + 8 * burst), (4000, 8)]
    assert len(decide(one_full_of(hosts), samples)[0]) == hosts - 1 - kept


def test_a_burst_does_not_count_on_the_standby_hosts():
    samples = [(LONG_AGO, 8), (5000, 16), (4000, 8)]
    assert len(decide(one_full_of(9), samples, failures=1)[0]) == 8 - 3


def test_gaps_on_hosts_in_use_count_only_if_the_largest_vm_fits_them():
    samples = [(LONG_AGO, 0), (5000, 4)]
    assert decide(cloud([16] * 2, [[2, 2]]), samples, spare_hosts=0)[0] == [1]
    assert decide(cloud([16] * 4, [[9], [9]]), samples, spare_hosts=0)[0] == [3]


def test_the_room_for_a_burst_lies_under_max_fill():
    samples, half = [(LONG_AGO, 8), (5000, 16), (4000, 8)], Ceilings(max_fill=MaxFill(0.5))
    assert len(decide(one_full_of(9), samples)[0]) == 8 - 2
    assert len(decide(dataclasses.replace(one_full_of(9), ceilings=half), samples)[0]) == 8 - 4


@pytest.mark.parametrize(
    "racks, required, pools",
    [("aabbcc", "", 2), ("aabbcc", "aggregate:A", 3), ("aabbbc", "", 3), ("", "", 3)],
)
def test_an_aggregate_that_only_names_a_rack_makes_no_pool(racks, required, pools):
    traits = ["aggregate:A"] * 2 + ["aggregate:B"] * 2 + ["aggregate:C aggregate:huge"] * 2
    found = one_full_of(6, traits=traits, required_traits=[required])
    hosts = dataclasses.replace(found.hosts, failure_domains=list(racks))
    assert len(Pools(hosts, domain_aggregates(dataclasses.replace(found, hosts=hosts)))) == pools


def test_a_host_must_have_been_empty_long_enough():
    assert decide(one_full_of(4), emptied_ago={1: 599, 2: 601}, spare_hosts=0)[0] == [2, 3]


def test_exempt_hosts_and_those_that_others_disabled_are_left_alone():
    found = one_full_of(5, traits=["", "aggregate:lab", "", "", ""], disabled=[2])
    assert decide(found, exempt_aggregates=["lab"], spare_hosts=0) == ([3, 4], [])


def test_each_kind_of_host_keeps_a_spare():
    found = cloud(
        [8, 8, 8, 8, 8, (8, 1), (8, 1), 8, 8],
        [[8]],
        zones=["a", "a", "a", "b", "b", "a", "a", "a", "a"],
        traits=[""] * 7 + ["SSD"] * 2,
    )
    assert decide(found)[0] == [2, 4, 6, 8]


def test_a_spare_stands_in_only_for_hosts_that_are_no_larger():
    assert decide(cloud([(8, 1), (100, 4), (99, 4), (50, 8)], [[]]))[0] == [0, 2]


def test_a_host_is_woken_when_the_spare_is_taken():
    assert decide(cloud([8] * 4, [[8]]), parked=[2, 3]) == ([], [])
    assert decide(cloud([8] * 4, [[8], [1]]), parked=[2, 3]) == ([], [2])


def test_failover_wakes_a_host_and_prefers_one_that_is_on():
    assert decide(one_full_of(3), parked=[1, 2], failures=1, spare_hosts=0) == ([], [1])
    assert decide(one_full_of(3), parked=[1], failures=1, spare_hosts=0) == ([], [])


@pytest.mark.parametrize("apart_s, kept", [(1, 2), (1000, 0)])
def test_members_of_an_anti_affinity_group_that_booted_together_can_again(apart_s, kept):
    groups = [ServerGroup("apart", model.Policy.ANTI_AFFINITY)]
    created_s = [NOW - 5000 + apart_s * k for k in range(3)]
    found = cloud(
        [8] * 8,
        [[1], [1, 7], [1, 7]],
        groups,
        group=[0, 0, -1, 0, -1],
        created_s=[created_s[0], created_s[1], 0, created_s[2], 0],
    )
    assert len(decide(found, spare_hosts=0)[0]) == 5 - kept


@pytest.mark.parametrize("seed", range(20))
def test_what_is_parked_is_not_woken_again_while_nothing_changes(seed):
    rng = np.random.default_rng(seed)
    capacities = rng.choice([16, 31, 32, 64], 14).tolist()
    inventory = cloud(capacities, [rng.choice([2, 4, 8], 2).tolist() for _ in range(4)])
    load = int(inventory.vms.demand.sum())
    samples = [(LONG_AGO, load), (5000, load + rng.integers(40)), (4000, load)]
    parked, _ = decide(inventory, samples, failures=seed % 3)
    assert parked and decide(inventory, samples, parked, failures=seed % 3)[1] == []


@pytest.mark.parametrize("is_reviewed", [True, False])
@pytest.mark.parametrize("in_use, woken", [(8, [3, 4, 5]), (3, [3, 4])])
def test_hosts_wake_for_the_vms_of_disabled_hosts_that_no_gap_holds(is_reviewed, in_use, woken):
    found = cloud([10, 10, 8, 8, 8, 8, 8], [[5, 5], [5], [in_use]], disabled=[0, 1])
    decided = decide(found, parked=[3, 4, 5, 6], is_reviewed=is_reviewed, spare_hosts=0)
    assert decided == ([], woken)


def test_a_review_wakes_a_host_of_another_pool_if_only_that_suits_a_displaced_vm():
    found = cloud([8] * 3, [[4]], traits=["A B", "C", "A"], disabled=[0], required_traits=["A"])
    assert decide(found, parked=[1, 2], spare_hosts=0) == ([], [2])


def test_enough_hosts_of_other_racks_stay_on_for_the_loss_of_a_rack():
    inventory = in_racks(cloud([8] * 9, [[8], [8]]), [0, 0, 0, 1, 1, 1, 2, 2, 2])
    on = {2, 3, 4, 5, 6, 7, 8} - set(decide(inventory, failures=1)[0])
    assert len(on) == 2 and 2 not in on


def test_spare_hosts_are_woken_in_the_racks_that_have_fewest_on():
    inventory = in_racks(cloud([8] * 9, [[8], [8]]), [0, 0, 0, 1, 1, 1, 2, 2, 2])
    woken = decide(inventory, parked=range(2, 9), spare_hosts=2)[1]
    assert [host // 3 for host in woken] == [1, 2]
