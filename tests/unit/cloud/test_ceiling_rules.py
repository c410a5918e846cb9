"""``max_fill``, ``max_project_share`` and groups across racks, in plans and in packing."""

import collections
import dataclasses
import math

import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler import capacity, failover, migration, model
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.cloud.pack import pack_waiting
from vbp_scheduler.migration.settings import Limits
from vbp_scheduler.results import passed_ceilings
from vbp_scheduler.solvers import auto
from vbp_scheduler.solvers.budget import Budget

APART = model.Policy.ANTI_AFFINITY
WITHOUT_ILP = Limits(ilp_pairs=0, failed_changes=10)


def cloud(capacity, demand, host, fill=1, share=None, racks=None, **more):
    inventory = clouds.cloud(capacity, demand, host, resources=["VCPU"], **more)
    hosts = inventory.hosts
    if racks is not None:
        hosts = dataclasses.replace(hosts, failure_domains=list(racks), failure_domain_name="rack")
    ceilings = Ceilings(max_fill=MaxFill(fill), max_project_share=share)
    return dataclasses.replace(inventory, hosts=hosts, ceilings=ceilings)


def consolidate(inventory, **options):
    return migration.consolidate(inventory, Budget(math.inf, planned=1), **options)


def pack(inventory):
    return pack_waiting(inventory, auto.solve, Budget(math.inf, planned=1), seed=0).host_of


def counts(inventory, host_of):
    return sorted(inventory.vm_counts(host_of).tolist())


@pytest.mark.parametrize(("fill", "hosts"), [(1, 1), (0.8, 2), (0.4, 3)])
def test_a_plan_fills_hosts_only_up_to_the_share(fill, hosts):
    plan = consolidate(cloud([10] * 5, [2] * 5, range(5), fill))
    assert (plan.hosts_after, plan.lower_bound) == (hosts, hosts)


@pytest.mark.parametrize(
    ("vms", "after"), [(4, [0, 0, 4]), (10, [0, 5, 5]), (18, [6, 6, 6]), (30, [10, 10, 10])]
)
def test_packing_fills_hosts_up_to_the_share_and_then_spreads(vms, after):
    inventory = cloud([10] * 3, [1] * vms, [NOWHERE] * vms, fill=0.5)
    placed = counts(inventory, pack(inventory))
    assert placed == after


def test_the_share_never_leaves_a_vm_unplaced():
    inventory = cloud([10] * 2, [5, 5, 10], [NOWHERE] * 3, fill=0.5)
    assert counts(inventory, pack(inventory)) == [1, 2]


@pytest.mark.parametrize("failures", [0, 1])
def test_capacity_counts_up_to_the_share_and_keeps_failover_room_above_it(failures):
    (count,) = capacity.count(cloud([10] * 2, [1, 1], [0, 1], 0.5), failures=failures).flavors
    assert count.fits == 8


@pytest.mark.parametrize(("fill", "destination"), [(1, 1), (0.9, 2)])
def test_a_drain_opens_a_host_rather_than_pass_the_share(fill, destination):
    plan = consolidate(cloud([10] * 3, [2, 8], [0, 1], fill), drain=[0])
    assert plan.moves == [(0, 0, destination)]


def test_a_drain_passes_the_share_if_it_must():
    assert consolidate(cloud([10] * 2, [2, 8], [0, 1], 0.9), drain=[0]).moves == [(0, 0, 1)]


def test_failover_uses_the_room_above_the_share():
    assert failover.prove(cloud([10] * 2, [5, 5], [0, 1], 0.5), 1).holds


@pytest.mark.parametrize("limits", [Limits(), WITHOUT_ILP])
@pytest.mark.parametrize(("share", "after"), [(None, [8]), (0.5, [4, 4]), (0.25, [2, 2, 2, 2])])
def test_a_plan_keeps_a_host_to_its_share_of_a_project(share, after, limits):
    inventory = cloud([99] * 8, [1] * 8, range(8), share=share, projects=["web"] * 8)
    plan = consolidate(inventory, limits=limits)
    assert counts(inventory, plan.host_of)[-plan.hosts_after :] == after


@pytest.mark.parametrize(("hosts", "after"), [(5, [0, 2, 2, 2, 2]), (2, [4, 4])])
def test_packing_keeps_the_share_as_far_as_there_are_hosts(hosts, after):
    inventory = cloud([99] * hosts, [1] * 8, [NOWHERE] * 8, share=0.25, projects=["web"] * 8)
    assert counts(inventory, pack(inventory)) == after


def test_packing_mixes_projects_rather_than_open_hosts():
    projects = np.repeat(list("abcd"), 4)
    inventory = cloud([4] * 9, [1] * 16, [NOWHERE] * 16, share=0.25, projects=projects)
    host_of = pack(inventory)
    assert len(set(host_of)) == 4
    assert len(set(zip(projects, host_of))) == 16


def test_an_affinity_group_boots_together_whatever_the_share():
    fields = {"groups": [(model.Policy.AFFINITY,)], "group": [0] * 3, "projects": ["db"] * 3}
    inventory = cloud([9] * 3, [1] * 3, [NOWHERE] * 3, share=0.1, **fields)
    assert counts(inventory, pack(inventory)) == [0, 0, 3]


@pytest.mark.parametrize(("rearrange", "after"), [(False, [0, 0, 1, 7]), (True, [2, 2, 2, 2])])
def test_rearranging_spreads_a_project_that_is_over_its_share(rearrange, after):
    fields = {"projects": ["web"] * 8, "movable": [True] * 7 + [False]}
    inventory = cloud([99] * 4, [1] * 8, [0] * 7 + [1], share=0.25, **fields)
    plan = consolidate(inventory, rearrange=rearrange, max_moves=5)
    assert counts(inventory, plan.host_of) == after
    warnings = list(passed_ceilings.warnings(inventory, plan.host_of))
    stays = "hosts that were over --max-project-share and stay so: 'host-0' (7 of the 8 VMs of "
    assert warnings == ([] if rearrange else [stays + "project 'web')"])


def test_rearranging_relieves_a_host_over_max_fill_by_the_smallest_vm_that_suffices():
    inventory = cloud([20] * 2, [1, 4, 6, 8, 1], [0, 0, 0, 0, 1], fill=0.8)
    assert consolidate(inventory, rearrange=True).moves == [(1, 0, 1)]


def test_vms_without_a_project_are_not_one_project():
    assert consolidate(cloud([9] * 3, [1] * 3, range(3), share=0.1)).hosts_after == 1


def test_the_share_never_blocks_a_drain():
    inventory = cloud([9] * 2, [1, 1], [0, 1], share=0.5, projects=["web"] * 2)
    assert consolidate(inventory, drain=[0]).moves == [(0, 0, 1)]
    with pytest.raises(model.InfeasiblePlan, match="no more than 1 of the VMs of project 'web'"):
        plan_check.in_order(inventory, [plan_check.Move(0, 0, 1)])


@pytest.mark.parametrize("policy", [APART, model.Policy.SOFT_ANTI_AFFINITY])
@pytest.mark.parametrize(("racks", "moves"), [(None, 1), ("abb", 0), ("aab", 1), ("abc", 1)])
def test_a_plan_does_not_bring_a_group_into_one_rack(policy, racks, moves):
    """Only the first member can move, and only to the second host."""
    fields = {"group": [0, -1, 0], "movable": [True, False, False]}
    inventory = cloud([9] * 3, [1] * 3, range(3), racks=racks, groups=[(policy,)], **fields)
    assert len(consolidate(inventory).moves) == moves


def random_cloud(seed, hosts=10, vms=30):
    rng = np.random.default_rng(seed)
    group = np.where(rng.random(vms) < 0.4, rng.integers(4, size=vms), -1)
    policies = [APART, APART, model.Policy.SOFT_ANTI_AFFINITY, model.Policy.SOFT_AFFINITY]
    return cloud(
        rng.choice([24, 32], hosts),
        rng.choice([1, 2, 4], vms),
        rng.integers(hosts, size=vms),
        fill=rng.choice([1, 0.8]),
        share=rng.choice([0.2, 0.4]),
        racks=rng.choice(list("abcde"), hosts),
        groups=[(policy,) for policy in policies],
        group=group,
        projects=np.where(group >= 0, group, rng.integers(5, size=vms)).astype(str),
    )


def newly_passed(inventory, host_of):
    """Name what VMs have been brought into, beyond a ceiling. This does not use the rules."""
    hosts, vms, passed = inventory.hosts, inventory.vms, []
    sizes, on_host = map(collections.Counter, (vms.projects, zip(vms.projects, host_of)))
    for vm in np.flatnonzero((host_of != vms.host) & (host_of != NOWHERE)):
        host, project = host_of[vm], vms.projects[vm]
        booked = vms.demand[host_of == host].sum()
        if booked > inventory.ceilings.max_fill.share * hosts.capacity[host, 0]:
            passed.append("fill")
        if on_host[project, host] - 1 >= inventory.ceilings.max_project_share * sizes[project]:
            passed.append("project")
        if vms.group[vm] in (0, 1, 2) and vms.host[vm] != NOWHERE:
            before, after = (
                [hosts.failure_domains[each] for each in where[vms.group == vms.group[vm]]]
                for where in (vms.host, host_of)
            )
            rack = hosts.failure_domains[host]
            if after.count(rack) > max(before.count(rack), 1):
                passed.append("rack")
    return passed


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_passes_a_ceiling(seed):
    inventory = random_cloud(seed)
    limits = WITHOUT_ILP if seed % 3 else Limits()
    plan = consolidate(inventory, rearrange=seed % 2 == 1, limits=limits)
    assert plan.lower_bound <= plan.hosts_after < plan.hosts_before
    assert not newly_passed(inventory, plan.host_of)


@pytest.mark.parametrize("seed", range(12))
def test_no_packing_passes_a_ceiling_while_there_are_hosts(seed):
    running = random_cloud(seed, hosts=20)
    host = np.where(np.arange(30) < 5, running.vms.host, NOWHERE)
    inventory = dataclasses.replace(running, vms=dataclasses.replace(running.vms, host=host))
    host_of = inventory.assignment(inventory.vms.waiting, pack(inventory), host)
    assert NOWHERE not in host_of
    assert not newly_passed(inventory, host_of)
