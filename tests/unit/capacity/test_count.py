import itertools
import math

import numpy as np
import pytest

from tests.unit.failover.brute_force import APART, outages, survives
from tests.unit.migration import clouds
from tools.generators.capacity_clouds import booted
from vbp_scheduler import capacity, failover
from vbp_scheduler.capacity import flavors
from vbp_scheduler.cloud.inventory import Vms
from vbp_scheduler.solvers.budget import Budget


def flavor(*demand, **fields):
    return Vms.of(["new"], np.array([demand]), **fields)


def count(inventory, new, failures=1):
    return capacity.count(inventory, new, failures, Budget(math.inf)).flavors[0]


def is_safe(inventory, new, placed, failures):
    after = booted(inventory, new, 0, np.array(placed))
    return all(survives(after, failed) for failed in outages(after, failures))


def random_case(seed, max_hosts):
    inventory = clouds.random_cloud(seed, max_vms=6, max_hosts=max_hosts)
    return inventory, flavor(*np.random.default_rng(seed).integers(4, 10, len(inventory.resources)))


@pytest.mark.parametrize("failures", [1, 2])
def test_random_clouds_get_the_count_of_brute_force(failures):
    counted = 0
    for seed in range(100, 170):
        inventory, new = random_case(seed, max_hosts=3 + failures)
        if not failover.prove(inventory, failures).holds:
            continue
        answer = count(inventory, new, failures)
        assert (answer.placed <= answer.room).all(), seed
        assert is_safe(inventory, new, answer.placed, failures), seed
        for placed in itertools.product(*map(range, answer.room + 1)):
            assert sum(placed) != answer.fits + 1 or not is_safe(
                inventory, new, placed, failures
            ), seed
        counted += answer.fits > 0
    assert counted > 3


@pytest.mark.parametrize("failures", [1, 2])
def test_new_vms_put_no_further_host_at_risk(failures):
    for seed in range(40):
        inventory, new = random_case(seed, max_hosts=6)
        answer = capacity.count(inventory, new, failures)
        after = booted(inventory, new, 0, answer.flavors[0].placed)
        for failed in outages(inventory, failures):
            assert survives(after, failed) == survives(inventory, failed), seed


@pytest.mark.parametrize("failures", [2, 3])
def test_counts_by_partitions_survive_every_set_of_failures(failures):
    one_too_few = sum(math.comb(10, size + 1) for size in range(failures)) - 1
    counted = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        demand, host = rng.integers(1, 4, (12, 2)), rng.integers(7 + seed % 4, size=12)
        group = rng.integers(-1, 3, 12)
        inventory = clouds.cloud(
            rng.integers(10, 16, (10, 2)), demand, host, [APART] * 3, group=group
        )
        answer = capacity.count(inventory, flavor(5, 4), failures, most_sets=one_too_few)
        placed = answer.flavors[0].placed
        assert is_safe(inventory, flavor(5, 4), placed, failures), seed
        counted += placed.any()
    assert counted > 4


@pytest.mark.parametrize("hosts", [4, 200])
@pytest.mark.parametrize("failures", [0, 1, 2, 3])
def test_equal_empty_hosts_keep_one_for_each_failure(hosts, failures):
    answer = count(clouds.cloud([8] * hosts, [], []), flavor(2), failures)
    assert (answer.fits, answer.fits_without_failover) == (4 * (hosts - failures), 4 * hosts)


def test_more_failures_than_hosts_leave_no_room():
    assert count(clouds.cloud([8, 8], [], []), flavor(2), 10**9).fits == 0


def test_without_failures_it_is_what_placement_accepts():
    # The first host is over capacity only in what the flavor does not ask for.
    inventory = clouds.cloud([[8, 4]] * 3, [[1, 6], [3, 1]], [0, 1], enabled=[True, True, False])
    assert count(inventory, flavor(2, 0), 0).placed.tolist() == [3, 2, 0]
    assert count(inventory, flavor(2, 1), 0).placed.tolist() == [0, 2, 0]


def test_a_flavor_fails_over_only_within_its_zone():
    inventory = clouds.cloud([8] * 4, [], [], host_zones="aabc")
    assert [count(inventory, flavor(2, zones=[zone])).fits for zone in ("", *"abz")] == [
        12,
        4,
        0,
        0,
    ]


def test_room_that_a_host_at_risk_lacks_is_not_given_away():
    inventory = clouds.cloud([8] * 4, [8, 2, 2, 2], range(4))
    answer = capacity.count(inventory, flavor(1))
    assert answer.failover.at_risk.tolist() == [0]
    assert (answer.flavors[0].fits, answer.flavors[0].fits_without_failover) == (0, 18)


def test_one_outsized_vm_does_not_hide_a_large_clouds_room():
    inventory = clouds.cloud([8] * 41, [8] + [2] * 40, range(41))
    placed = capacity.count(inventory, flavor(2)).flavors[0].placed
    assert (placed.sum(), np.count_nonzero(placed)) == (90, 30)


def test_a_lone_device_host_at_risk_does_not_stop_the_others():
    inventory = clouds.cloud([[8, 1], [8, 0], [8, 0], [8, 0]], [[2, 1]], [0])
    answer = capacity.count(inventory, flavor(2, 0), budget=Budget(math.inf))
    assert answer.failover.at_risk.tolist() == [0]
    assert answer.flavors[0].fits == 11


def test_the_scarcest_resource_is_named():
    inventory = clouds.cloud([[8, 8]] * 2, [[1, 5]], [0])
    assert count(inventory, flavor(1, 1)).runs_out.name == "CUSTOM_1"
    assert count(inventory, flavor(3, 1)).runs_out.name == "CUSTOM_0"
    assert count(inventory, flavor(1, 1, zones=["none"])).runs_out is None


def test_a_flavor_that_needs_nothing_is_refused():
    with pytest.raises(ValueError, match="no resource"):
        count(clouds.cloud([8], [], []), flavor(0))


def test_flavors_in_use_are_the_commonest_sizes_with_their_traits():
    required = ["", "!host:a", "SSD", "SSD", "", "", ""]
    inventory = clouds.cloud([99], [4, 4, 4, 4, 0, 0, 1], [0] * 7, required_traits=required)
    assert flavors.in_use(inventory).names == ["1 CUSTOM_0", "4 CUSTOM_0", "4 CUSTOM_0, SSD"]
    assert flavors.in_use(inventory, most=2).required_traits == ["", "SSD"]
