"""What ``capacity`` counts, the proof of ``consolidate`` and ``optimize`` confirms unaided."""

import dataclasses
import math

import numpy as np
import pytest

from tests.unit.failover.brute_force import rack_outages, survives
from tests.unit.migration import clouds
from tools.generators import capacity_clouds
from vbp_scheduler import capacity, failover
from vbp_scheduler.capacity import confirmation, flavors
from vbp_scheduler.capacity.filling import NewFlavor
from vbp_scheduler.cloud.inventory import Vms
from vbp_scheduler.failover.evacuation import Evacuation
from vbp_scheduler.failover.scenarios import MOST_SETS, Domains
from vbp_scheduler.solvers.budget import Budget


def confirmed_counts(inventory, listed, failures, seed, budget=None, **options):
    """Boot each count as a user would, as rows anywhere in the table, and prove failover anew."""
    answer = capacity.count(inventory, listed, failures, budget, **options)
    for index, count in enumerate(answer.flavors):
        filled = capacity_clouds.booted(inventory, listed, index, count.placed)
        order = np.random.default_rng(seed).permutation(len(filled.vms.names))
        filled = dataclasses.replace(filled, vms=filled.vms.take(order))
        at_risk = failover.prove(filled, failures, **options).at_risk
        assert set(at_risk) <= set(answer.failover.at_risk), (seed, count.name)
    return answer.flavors


@pytest.mark.parametrize(("failures", "most_sets"), [(1, MOST_SETS), (2, MOST_SETS), (2, 100)])
def test_counts_under_every_kind_of_rule_are_confirmed(failures, most_sets):
    counted = 0
    for seed in range(6):
        inventory = clouds.production_cloud(seed, hosts=20)
        listed = flavors.in_use(inventory, most=2)
        counts = confirmed_counts(inventory, listed, failures, seed, most_sets=most_sets)
        counted += sum(count.fits > 0 for count in counts)
    assert counted >= 5


@pytest.mark.parametrize("failures", [1, 2])
def test_counts_that_the_integer_program_has_raised_are_confirmed(failures):
    counted = 0
    for seed in range(25):
        inventory = clouds.random_cloud(seed, max_vms=6, max_hosts=7)
        demand = np.random.default_rng(seed).integers(2, 8, (1, len(inventory.resources)))
        listed = Vms.of(["new"], demand)
        counted += confirmed_counts(inventory, listed, failures, seed, Budget(math.inf))[0].fits > 0
    assert counted >= 5


@pytest.mark.parametrize(("load", "has_rules"), [(0.3, False), (0.7, False), (0.7, True)])
@pytest.mark.parametrize("failures", [2, 3])
def test_counts_by_partitions_are_confirmed_and_use_most_of_the_room(failures, load, has_rules):
    inventory = capacity_clouds.running(200, load, has_rules, seed=failures)
    listed = capacity_clouds.FLAVORS.take(np.array([27, 43]))
    for count in confirmed_counts(inventory, listed, failures, seed=0):
        assert count.fits > 0.6 * count.fits_without_failover


def test_equal_empty_racks_keep_one_for_each_failure():
    inventory, racks = clouds.cloud([8] * 12, [], []), Domains(np.arange(12) // 3)
    listed = Vms.of(["new"], np.array([[2]]))
    fits = [confirmed_counts(inventory, listed, n, 0, domains=racks)[0].fits for n in (1, 2)]
    assert fits == [36, 24]


@pytest.mark.parametrize("failures", [1, 2])
def test_counts_survive_the_loss_of_random_racks(failures):
    counted = 0
    for seed in range(25):
        inventory = clouds.random_cloud(seed, max_vms=4, max_hosts=8)
        rng = np.random.default_rng(seed)
        racks = rng.integers(5, size=len(inventory.hosts.names)).tolist()
        listed = Vms.of(["new"], rng.integers(5, 10, (1, len(inventory.resources))))
        budget = Budget(math.inf)
        (count,) = confirmed_counts(
            inventory, listed, failures, seed, budget, domains=Domains(racks)
        )
        filled = capacity_clouds.booted(inventory, listed, 0, count.placed)
        for failed in rack_outages(racks, failures):
            assert survives(filled, failed) == survives(inventory, failed), seed
        counted += count.fits > 0
    assert counted >= 3


def test_a_proposal_that_the_proof_rejects_loses_vms_until_it_is_accepted():
    """Four hosts of 8 hold 16 VMs of 2, and 12 if one may fail. 1, 2 and then 4 are taken off."""
    inventory, listed = clouds.cloud([8] * 4, [], []), Vms.of(["new"], np.array([[2]]))
    evacuation = Evacuation.of(flavors.with_one_vm_of_each(inventory, listed))
    before, flavor = failover.prove(inventory), NewFlavor(0, np.full(4, 4))

    def best(*proposals):
        return confirmation.best_confirmed(evacuation, before, flavor, proposals, MOST_SETS).sum()

    assert best(flavor.room) == 9
    assert best(flavor.room, np.full(4, 3)) == 12


def test_a_flavor_that_fits_billions_of_times_is_counted():
    answer = capacity.count(clouds.cloud([10**9] * 4, [], []), Vms.of(["new"], np.array([[1]])))
    assert answer.flavors[0].fits == 3 * 10**9
