import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler import model
from vbp_scheduler.cloud import rules
from vbp_scheduler.cloud.inventory import NOWHERE
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.failover.evacuation import Evacuation

APART, TOGETHER = (model.Policy.ANTI_AFFINITY,), (model.Policy.AFFINITY,)


def state(cloud):
    sums = cloud.total(cloud.inventory.vms.demand)
    return [each.tolist() for each in (cloud.host_of, cloud.free, cloud.vm_counts, sums)]


def accepts(problem, host):
    """Say whether a problem of one VM lets it onto a host."""
    try:
        problem.check(np.array([host]))
    except model.InfeasiblePlan:
        return False
    return True


@pytest.mark.parametrize("seed", range(20))
def test_after_any_changes_a_cloud_equals_a_new_one_and_its_original_is_untouched(seed):
    rng, inventory = np.random.default_rng(seed), clouds.random_cloud(seed, 12, 5)
    original = Cloud(inventory)
    before, cloud = state(original), original.copy()
    for vm in rng.integers(len(cloud.host_of), size=10):
        cloud.move(vm, rng.integers(len(cloud.free)))
        cloud.remove(rng.integers(len(cloud.host_of)))
    cloud = cloud.without_hosts([0])
    assert state(cloud) == state(Cloud(inventory, host_of=cloud.host_of))
    assert not cloud.in_use[0] and not cloud.is_open[0]
    assert state(original) == before
    assert original.is_open.tolist() == inventory.hosts.enabled.tolist()


@pytest.mark.parametrize("purpose", Purpose)
@pytest.mark.parametrize("seed", range(30))
def test_all_answers_about_a_vm_agree_with_its_compiled_problem(seed, purpose):
    inventory = clouds.random_cloud(seed, 10, 5)
    inventory.hosts.capacity[0, -1] = 0  # which makes that class scarce
    whole = Cloud(inventory, purpose, waived=[rules.SoftGroups])
    for vm in range(len(whole.host_of)):
        cloud = whole if purpose is Purpose.MIGRATION else whole.without_vms(np.array([vm]))
        hosts, problem = range(len(cloud.free)), cloud.problem(np.array([vm]))
        takes = [accepts(problem, host) for host in hosts]
        assert (cloud.how_many(vm) > 0).tolist() == takes
        assert [not cloud.why_not(vm, host) for host in hosts] == takes
        assert bool(cloud.why_nowhere(vm)) != any(takes)
        if any(takes):
            assert cloud.candidates(vm).tolist() == np.flatnonzero(takes).tolist()


def test_a_host_takes_as_many_as_its_tightest_rule_allows():
    """Room is for 3, 5 and 2; anti-affinity allows 3 a host, and the first host has one."""
    inventory = clouds.cloud([8, 10, 4], [2, 2], [0, NOWHERE], groups=[(*APART, 3)], group=[0, 0])
    assert Cloud(inventory).how_many(1).tolist() == [2, 3, 2]


@pytest.mark.parametrize(
    ("purpose", "reason"),
    [(Purpose.BOOT, ""), (Purpose.RESTART, "the host is over capacity")],
)
def test_a_host_over_capacity_takes_only_a_boot_that_needs_none_of_that_resource(purpose, reason):
    inventory = clouds.cloud([[4, 4]], [[1, 5], [1, 0]], [0, NOWHERE])
    assert Cloud(inventory, purpose).why_not(1, 0) == reason


def test_a_restart_ignores_what_binds_only_a_migration():
    inventory = clouds.cloud([4, 4], [1, 1], [0, 0], movable=[False, True])
    inventory.vms.required_traits[1] = "live:avx512"
    migration, restart = Cloud(inventory, Purpose.MIGRATION), Cloud(inventory, Purpose.RESTART)
    assert migration.why_not(0, 1) == "it is marked to stay (movable is false)"
    assert migration.why_not(1, 1) == "the host does not offer live:avx512"
    assert restart.why_not(0, 1) == restart.why_not(1, 1) == ""


@pytest.mark.parametrize(("failed", "may_restart"), [([0], False), ([0, 1], True)])
def test_an_affinity_member_restarts_only_beside_those_that_survive(failed, may_restart):
    inventory = clouds.cloud([4, 4, 4], [1, 1], [0, 1], groups=[TOGETHER], group=[0, 0])
    cloud = Cloud(inventory, Purpose.RESTART).without_hosts(failed)
    assert accepts(cloud.problem(np.array([0])), 2) == may_restart


def test_soft_affinity_members_on_one_host_migrate_as_one_vm_to_a_host_that_suits_each():
    inventory = clouds.cloud(
        [9, 9, 9],
        [1, 2, 4],
        [0, 0, 1],
        groups=[(model.Policy.SOFT_AFFINITY,)],
        group=[0, 0, 0],
        host_zones="aab",
        zones=["", "a", ""],
    )
    cloud = Cloud(inventory, Purpose.MIGRATION)
    assert cloud.leaders.tolist() == [0, 0, 2]
    assert cloud.waiving([rules.SoftGroups]).leaders.tolist() == [0, 1, 2]
    problem = cloud.problem(np.array([0, 2]))
    assert problem.demand.tolist() == [[3], [4]]
    assert problem.free.tolist() == [[6], [5], [9]]  # the VMs still count on their sources
    assert problem.allowed[problem.allowed_row].tolist() == [[True, True, False], [True] * 3]


def test_the_rules_accept_each_restart_that_failover_plans():
    """Failover reads the compiled problem. Here its plans are carried out, asking the rules."""
    restarts = 0
    for seed in range(60):
        inventory = clouds.random_cloud(seed, 12, 5)
        evacuation, everywhere = Evacuation.of(inventory), np.ones_like(inventory.hosts.enabled)
        for failed in range(len(everywhere)):
            cloud = Cloud(inventory, Purpose.RESTART).without_hosts([failed])
            vms = evacuation.vms_in([failed])
            for vm, host in zip(vms, evacuation.restart(vms, [failed], everywhere, everywhere)):
                if host != NOWHERE:
                    assert cloud.why_not(vm, host) == ""
                    cloud.place(vm, host)
                    restarts += 1
    assert restarts > 100
