"""Racks are another list of failure domains for the same proof."""

import dataclasses

import numpy as np
import pytest

from tests.unit.failover.brute_force import rack_outages, survives
from tests.unit.migration import clouds
from tools.generators.rack_clouds import in_racks
from vbp_scheduler import failover
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.failover import scenarios
from vbp_scheduler.failover.scenarios import MOST_SETS, Domains


def test_the_standby_hosts_for_a_rack_are_as_many_as_it_uses_and_in_other_racks():
    inventory = clouds.cloud([4] * 6, [4, 4], host=[0, 1])
    assert len(failover.prove(inventory).standby) == 1
    proof = failover.prove(inventory, domains=Domains(list("aaaabc")))
    assert (proof.standby.tolist(), proof.removable.tolist(), proof.holds) == ([4, 5], [2, 3], True)


def test_only_the_hosts_whose_vms_are_lost_with_their_rack_are_at_risk():
    inventory = clouds.cloud([8, 8, 8, 4], [8, 2], host=[0, 1])
    assert failover.prove(inventory).holds
    proof = failover.prove(inventory, domains=Domains(list("aaab")))
    assert (proof.at_risk.tolist(), proof.lost.tolist(), proof.standby.tolist()) == ([0], [0], [3])


@pytest.mark.parametrize(("failures", "most_sets"), [(1, MOST_SETS), (2, MOST_SETS), (2, 0)])
def test_random_racks_agree_with_brute_force(failures, most_sets):
    proved = 0
    for seed in range(50):
        inventory = clouds.random_cloud(seed, max_vms=5, max_hosts=14)
        racks = np.random.default_rng(seed).integers(6, size=len(inventory.hosts.names)).tolist()
        proof = failover.prove(inventory, failures, domains=Domains(racks), most_sets=most_sets)
        at_risk, outages = set(proof.at_risk.tolist()), rack_outages(racks, failures)
        for failed in outages:
            assert at_risk & set(failed) or survives(inventory, failed, proof.removable), seed
        if at_risk and most_sets:  # only a partition may call a host at risk that is not
            assert not all(survives(inventory, failed) for failed in outages), seed
        proved += proof.holds and len(proof.removable) > 0
    assert proved >= 5


def test_every_host_needs_a_domain():
    with pytest.raises(ValueError, match="each of the 3 hosts needs a failure domain"):
        failover.prove(clouds.cloud([4] * 3, [1], host=[0]), domains=Domains(list("ab")))


@pytest.mark.parametrize("failures", [2, 3, 9])
def test_as_many_domains_are_listed_as_the_limit_on_sets_allows(failures):
    sets = [len(scenarios.sets_with(range(some), range(7), failures)) for some in range(8)]
    for some in range(1, 8):
        assert scenarios.most_listed(7, failures, sets[some]) == some
        assert scenarios.most_listed(7, failures, sets[some] - 1) == some - 1


def test_the_proof_follows_the_domains_that_the_hosts_name():
    inventory = clouds.cloud([4] * 6, [4, 4], host=[0, 1])
    assert failover.prove(in_racks(inventory, list("aaaabc"))).standby.tolist() == [4, 5]


def test_standby_hosts_are_spread_over_the_racks_so_that_their_own_loss_costs_little():
    racks = np.arange(48) // 8
    in_use = np.flatnonzero(np.arange(48) % 8 < 4)
    proof = failover.prove(in_racks(clouds.cloud([4] * 48, [4] * 24, host=in_use), racks))
    assert proof.holds and len(proof.standby) == len(set(racks[proof.standby])) == 5


def test_standby_hosts_that_are_on_are_taken_before_better_placed_ones():
    inventory = in_racks(clouds.cloud([4] * 6, [4, 4], host=[0, 1]), list("aabbcd"))
    assert failover.prove(inventory).standby.tolist() == [2, 4]
    assert failover.prove(inventory, prefer=np.arange(6) < 4).standby.tolist() == [2, 3]


def test_vms_that_are_bound_to_a_zone_get_its_room_first():
    inventory = clouds.cloud(
        [60] * 4, [1] * 120, host=np.arange(120) // 60, host_zones="aaab", zones=["", "a"] * 60
    )
    proof = failover.prove(in_racks(inventory, list("xxyz")))
    assert proof.holds and proof.standby.tolist() == [2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_no_ceiling_changes_the_proof(seed):
    inventory = in_racks(clouds.production_cloud(seed, hosts=24), np.arange(24) // 3)
    vms = dataclasses.replace(inventory.vms, projects=["one"] * len(inventory.vms.names))
    ceilings = Ceilings(max_fill=MaxFill.parse("0.1"), max_project_share=0.01)
    plain = failover.prove(inventory)
    limited = failover.prove(dataclasses.replace(inventory, vms=vms, ceilings=ceilings))
    for field in ("standby", "at_risk", "lost"):
        assert getattr(plain, field).tolist() == getattr(limited, field).tolist()
