"""Plans under measured load, checked on the raw samples without the planner's own code."""

import dataclasses

import numpy as np
import pytest

from tests.unit.loads import loaded
from vbp_scheduler import migration, model, solvers
from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.cloud import explain, pack_by_load, rules
from vbp_scheduler.cloud.inventory import NOWHERE, ServerGroup
from vbp_scheduler.cloud.measured_load import MeasuredLoad
from vbp_scheduler.cloud.pack import pack_inventory
from vbp_scheduler.cloud.state import Cloud, Purpose
from vbp_scheduler.migration.drain_problem import DrainProblem
from vbp_scheduler.migration.modes import periodic, relief
from vbp_scheduler.migration.settings import Settings
from vbp_scheduler.solvers.budget import Budget

DAY, NIGHT = [7, 1], [1, 7]


def little_work():
    return Budget(600, planned=0.3)


def pack(inventory):
    return pack_inventory(inventory, solvers.load("auto"), little_work(), 0)


def consolidate(inventory, **options):
    return migration.consolidate(inventory, little_work(), **options)


def is_hot(inventory, host_of, host):
    total = inventory.cpu_samples.cpus[host_of == host].sum(axis=0, dtype=float)
    limit = inventory.ceilings.max_load * inventory.hosts.physical_cpus[host]
    return np.percentile(total, 99) > limit + 1e-5


def assert_no_move_passes_the_limit(inventory, moves):
    host_of = inventory.vms.host.copy()
    for vm, _, destination in moves:
        host_of[vm] = destination
        assert not is_hot(inventory, host_of, destination)


def random_cloud(seed):
    """Unequal hosts in two zones, with groups, projects, immovable VMs and sometimes hot hosts."""
    rng = np.random.default_rng(seed)
    hosts, count, times = rng.integers(4, 10), rng.integers(8, 40), rng.choice([1, 24, 700])
    vcpus, project = rng.choice([1, 2, 4, 8], count), rng.integers(4, size=count)
    waves = np.sin(np.arange(times) / 4 + project[:, None] * 2) + rng.random((count, times))
    series = vcpus[:, None] * np.clip(waves * rng.random((count, 1)), 0.02, 1)
    policies = rng.permutation(np.array(list(model.Policy), dtype=object))
    inventory = loaded(
        series,
        cpus=rng.choice([12, 16, 24], hosts),
        vcpus=vcpus,
        room=rng.choice([32, 64]),
        zones=rng.choice(["", "", "", "a"], count).tolist(),
        group=np.where(rng.random(count) < 0.3, rng.integers(4, size=count), model.NO_GROUP),
        movable=rng.random(count) < 0.95,
        projects=[f"project-{each}" for each in project],
    )
    cost = rng.integers(1, 4, hosts).astype(float) if seed % 3 == 0 else None
    return dataclasses.replace(
        inventory,
        hosts=dataclasses.replace(inventory.hosts, zones=list("ab" * 5)[:hosts], cost=cost),
        groups=[ServerGroup(policy.value, policy) for policy in policies],
        ceilings=Ceilings(
            rng.choice([0.6, 0.8, 1]), MaxFill(rng.choice([0.8, 1])), rng.choice([0.5, 1])
        ),
    )


def running(inventory, seed):
    """Boot the VMs on random hosts, blind to their load."""
    cloud, rng = Cloud(inventory), np.random.default_rng(seed)
    for vm in range(len(cloud.host_of)):
        if len(hosts := cloud.candidates(vm)):
            cloud.place(vm, hosts[(rng.geometric(0.25) - 1) % len(hosts)])
    vms = dataclasses.replace(inventory.vms, host=cloud.host_of)
    return dataclasses.replace(inventory, vms=vms)


@pytest.mark.parametrize("seed", range(12))
def test_pack_takes_no_host_over_the_limit_and_refuses_only_what_fits_nowhere(seed):
    inventory = random_cloud(seed)
    host_of = pack(inventory).host_of
    assert not any(is_hot(inventory, host_of, host) for host in set(host_of) - {NOWHERE})
    assert not any("no room" in why for why in explain.unplaced(inventory, host_of).values())


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("rearrange", [False, True])
def test_no_move_takes_a_host_over_the_limit(seed, rearrange):
    inventory, max_moves = running(random_cloud(seed), seed), [None, 5][seed % 2]
    plan = consolidate(inventory, rearrange=rearrange, max_moves=max_moves, failures=seed % 4 // 2)
    assert_no_move_passes_the_limit(inventory, plan.moves)
    assert len(plan.moves) <= (max_moves or len(plan.host_of))
    assert plan.lower_bound <= plan.hosts_after


@pytest.mark.parametrize("seed", range(12))
def test_a_round_takes_no_host_over_the_limit(seed):
    inventory = running(random_cloud(seed), seed)
    emptying = periodic.best_candidate(DrainProblem(inventory, Settings()), lambda _: False)
    assert_no_move_passes_the_limit(inventory, emptying.moves())
    drain = DrainProblem(inventory, Settings(), may_evict=True)
    assert_no_move_passes_the_limit(inventory, relief.best_candidate(drain, little_work()).moves())


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_of_pack_is_never_above_the_true_optimum(seed):
    rng = np.random.default_rng(seed)
    inventory = loaded(rng.random((6, 210)) ** 8 * 4 + rng.random((6, 1)) * 3, cpus=[10] * 6)
    plan, fewest = pack(inventory).plan, {0: 0}
    for vms in range(1, 64):  # each set of VMs, as bits, and each subset that one host takes
        takes = (some for some in range(1, 64) if some & vms == some)
        cool = [some for some in takes if not is_hot(inventory, some >> np.arange(6) & 1, 1)]
        fewest[vms] = 1 + min(fewest[vms ^ some] for some in cool)
    assert plan.lower_bound <= fewest[63] <= plan.hosts_used <= fewest[63] + 1


def test_pack_joins_vms_that_are_busy_at_different_times():
    packed = pack(loaded([DAY, DAY, NIGHT, NIGHT], cpus=[10] * 4))
    assert packed.host_of[0] != packed.host_of[1]
    assert packed.plan.hosts_used == packed.plan.lower_bound == 2
    assert packed.is_optimal


def test_pack_leaves_a_vm_unplaced_rather_than_pass_the_limit():
    inventory = loaded([9, 5, 5, 5])
    host_of = pack(inventory).host_of
    reasons = explain.unplaced(inventory, host_of)
    assert "it uses 9 CPUs at its 99th percentile" in reasons.pop(0)
    assert list(reasons.values()) == ["it would take every host that has room over --max-load 0.8"]


def test_pack_leaves_out_one_busy_vm_rather_than_many_quiet_ones():
    assert pack(loaded([7, 2, 2, 2], cpus=[10])).host_of.tolist() == [NOWHERE, 0, 0, 0]


def test_pack_without_time_does_not_keep_the_hosts_of_a_loose_plan_by_bookings():
    inventory = loaded([1] * 6, cpus=[10] * 6)
    one_each = model.Plan(Cloud(inventory).problem(inventory.vms.waiting), np.arange(6))
    plan = pack_by_load.pack(inventory, MeasuredLoad.of(inventory), one_each, Budget(0), 0)
    assert plan.hosts_used == 1


def test_a_host_without_physical_cpus_takes_no_vm():
    assert pack(loaded([1, 1], cpus=[np.nan, 10])).host_of.tolist() == [1, 1]


def test_consolidate_joins_only_vms_that_are_busy_at_different_times():
    plan = consolidate(loaded([DAY, DAY, DAY, NIGHT], host=range(4), cpus=[10] * 4))
    assert (plan.hosts_after, plan.lower_bound, len(plan.moves)) == (3, 3, 1)


def test_only_rearranging_relieves_a_hot_host_and_it_opens_another_for_that():
    inventory = loaded([6, 3, 1], host=[0, 0, 0])
    assert not consolidate(inventory).moves
    assert consolidate(inventory, rearrange=True).moves == [(1, 0, 1)]


def test_relief_prefers_a_host_in_use_and_avoids_where_a_vm_came_from():
    drain = DrainProblem(loaded([6, 3, 3], [0, 0, 2], [10] * 3), Settings(), may_evict=True)
    assert relief.best_candidate(drain, little_work()).moves() == [(1, 0, 2)]
    avoid = np.array([NOWHERE, 2, NOWHERE])
    assert relief.best_candidate(drain, little_work(), avoid=avoid).moves() == [(1, 0, 1)]


def test_relief_makes_room_when_no_host_takes_a_vm_as_it_is():
    plan = consolidate(loaded([5, 5, 2, 2, 5.5], [0, 0, 1, 1, 2], [10] * 3), rearrange=True)
    assert [move[1:] for move in plan.moves] == [(1, 2), (0, 1)]


def test_a_host_that_cannot_be_cooled_loses_only_the_vms_that_matter():
    plan = consolidate(loaded([9, 3, 0.1, 4], [0, 0, 0, 1]), rearrange=True)
    assert plan.moves == [(1, 0, 1)]


def test_a_drain_passes_the_limit_only_if_it_must_and_then_least():
    assert consolidate(loaded([5, 6, 4], [0, 1, 2], [10] * 4), drain=[0]).moves == [(0, 0, 3)]
    plan = consolidate(loaded([5, 6, 4], [0, 1, 2], [10] * 3), drain=[0])
    assert plan.moves == [(0, 0, 2)]
    assert plan.lower_bound <= plan.hosts_after


def test_failover_goes_by_bookings():
    plan = consolidate(loaded([7, 7], host=[0, 1]), failures=1)
    assert not len(plan.failover.at_risk)


def test_the_rule_counts_how_many_more_a_host_takes():
    cloud = Cloud(loaded([[2, 5], [3, 1], [9, 9]], [0, NOWHERE, 1]), Purpose.MIGRATION)
    assert cloud.rule(rules.CpuLoad).how_many(cloud, 1).tolist() == [2, 0]
    assert "--max-load 0.8" in cloud.why_not(1, 1)
