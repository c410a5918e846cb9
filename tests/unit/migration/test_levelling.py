"""With racks, plans leave the hosts in use so that few must stand by."""

import math

import numpy as np
import pytest

from tests.unit.migration import clouds
from tools.generators.rack_clouds import in_racks
from vbp_scheduler import failover, migration
from vbp_scheduler.migration import keep_failover
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

RACKS = np.arange(32) // 8


def cloud(vms_on, racks=RACKS, **fields):
    """Hosts with room for four VMs each."""
    host = np.repeat(np.arange(len(vms_on)), vms_on)
    return in_racks(clouds.cloud([4] * len(vms_on), [1] * len(host), host, **fields), racks)


def plan(inventory, failures=1, **options):
    budget = Budget(math.inf, planned=1)
    return migration.consolidate(inventory, budget, failures=failures, **options)


def hosts_on(planned):
    assert planned.failover.holds
    return planned.hosts_after + len(planned.failover.standby)


@pytest.mark.parametrize("rearrange", [False, True])
def test_fuller_hosts_are_emptied_where_their_rack_would_be_the_largest(rearrange):
    planned = plan(cloud([3] * 8 + [1] * 24), rearrange=rearrange)
    # Keeping the fullest hosts would leave 8 in the first rack, and 12 + 8 on.
    assert (planned.hosts_after, hosts_on(planned)) == (12, 16)


def test_a_packed_cloud_in_few_racks_moves_to_empty_ones_and_then_rests():
    inventory = cloud([4] * 12 + [0] * 20)
    planned = plan(inventory)
    assert (planned.hosts_after, hosts_on(planned), len(planned.moves)) == (12, 16, 16)
    assert not plan(clouds.moved(inventory, planned.host_of)).moves


@pytest.mark.parametrize(("max_moves", "on", "moves"), [(3, 20, 0), (9, 18, 8)])
def test_only_the_moves_that_save_a_host_are_made_within_the_limit(max_moves, on, moves):
    planned = plan(cloud([4] * 12 + [0] * 20), max_moves=max_moves)
    assert (hosts_on(planned), len(planned.moves)) == (on, moves)


def test_two_failures_need_two_even_racks_in_reserve():
    planned = plan(cloud([4] * 12 + [0] * 36, np.arange(48) // 6), failures=2)
    assert hosts_on(planned) == 16


def test_each_zone_is_levelled_by_itself():
    zones = np.repeat(["a", "b"], 32)
    vms_on = [4] * 12 + [0] * 20 + [4] * 6 + [0] * 26
    inventory = cloud(vms_on, np.arange(64) // 8, host_zones=zones, zones=zones.repeat(vms_on))
    assert hosts_on(plan(inventory)) == 16 + 8


def test_no_vm_moves_for_a_rack_that_cannot_be_lowered():
    assert not plan(cloud([4] * 16 + [0] * 16, movable=np.arange(64) < 32)).moves


def test_large_hosts_are_not_traded_for_more_small_ones():
    capacity = [12] * 4 + [4] * 12 + [12] * 4
    inventory = clouds.cloud(capacity, [1] * 48, np.arange(48) // 12)
    planned = plan(in_racks(inventory, np.arange(20) // 4))
    assert hosts_on(planned) == 8 and planned.hosts_after == 4


def test_rounds_level_step_by_step_though_no_one_round_saves_a_host():
    inventory, moves = cloud([4] * 16 + [0] * 24, np.arange(40) // 8), []
    for _ in range(10):
        guard = keep_failover.Guard(inventory, 1, Budget(math.inf), gradually=True)
        start = Candidate(DrainProblem(inventory, Settings(max_moves=4)))
        candidate = guard.safe_candidate(lambda closed, start=start: start)
        inventory = clouds.moved(inventory, candidate.assignment())
        moves.append(candidate.move_count)
    assert moves == [4] * 8 + [0] * 2
    assert len(failover.prove(inventory).standby) == 4


@pytest.mark.parametrize("seed", range(8))
def test_with_every_rule_no_further_host_is_at_risk(seed):
    inventory = in_racks(clouds.production_cloud(seed, hosts=40), np.arange(40) // 5)
    limits = migration.settings.Limits(ilp_pairs=0, lp_host_kinds=0, failed_changes=5)
    planned = plan(inventory, rearrange=seed % 2 == 1, limits=limits)
    assert set(planned.failover.at_risk) <= set(failover.prove(inventory).at_risk)
