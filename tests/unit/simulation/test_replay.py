import dataclasses

import numpy as np
import pytest

from tools.generators.workloads import workload
from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import NOWHERE, ServerGroup
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.simulation import bound, replay, trace

INF = np.inf
every_policy = pytest.mark.parametrize("policy", replay.POLICIES)


def hosts_of(found, policy):
    return replay.run(found, policy).host_of.tolist()


def in_group(inventory, policy, max_per_host=1):
    vms = dataclasses.replace(
        inventory.vms, group=np.zeros(len(inventory.vms.names), dtype=np.int64)
    )
    group = ServerGroup("g", model.Policy(policy), max_per_host)
    return dataclasses.replace(inventory, vms=vms, groups=[group])


def random_cloud(seed, vms=60):
    """Zones, a disabled host, every kind of group, bursts and departures."""
    rng = np.random.default_rng(seed)
    inventory = workload(
        rng.integers(8, 20, (8, 2)),
        rng.integers(1, 7, (5, 2))[rng.integers(0, 5, vms)],
        start_s=np.sort(rng.integers(0, 20, vms)) * 3600.0,
        lifetime_s=rng.choice([3600.0, 9000.0, 30000.0, INF], vms),
        burst=rng.integers(-1, 1, vms),
        zones=rng.choice(["", "", "a", "b"], vms),
        group=np.maximum(rng.integers(-6, 4, vms), model.NO_GROUP),
    )
    hosts = dataclasses.replace(inventory.hosts, zones=list("ab" * 4), enabled=np.arange(8) > 0)
    groups = [ServerGroup(policy.value, policy) for policy in model.Policy]
    return dataclasses.replace(inventory, hosts=hosts, groups=groups)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("nova-spread", [0, 1, -1]),
        ("nova-stack", [0, 0, 1]),
        ("best-fit", [0, 0, 1]),
        ("vbp", [0, 0, 1]),
    ],
)
def test_only_spreading_leaves_no_room_for_the_third_vm(policy, expected):
    assert hosts_of(workload([[8], [8]], [[4], [4], [6]]), policy) == expected


def test_novas_weighers_add_shares_of_the_most_free():
    """The hosts weigh 1 + 0.25, 0.25 + 1, 0.75 + 0.75 and 0.5 + 0.5."""
    found = workload([[8, 4], [2, 16], [6, 12], [4, 8]], [[1, 1]])
    assert hosts_of(found, "nova-spread") == [2]
    assert hosts_of(found, "nova-stack") == [3]


def test_best_fit_takes_the_largest_empty_host_and_then_the_tightest_in_use():
    assert hosts_of(workload([[8], [10], [9]], [[7], [7], [2]]), "best-fit") == [1, 2, 2]


@every_policy
def test_a_departure_frees_room_for_an_arrival_at_the_same_time(policy):
    found = workload([[8]], [[8]] * 3, start_s=[0.0, 5.0, 10.0], lifetime_s=[10.0] * 3)
    assert hosts_of(found, policy) == [0, -1, 0]


def test_rows_come_in_order_of_start_and_a_burst_takes_its_first_rows_turn():
    inventory = workload([[8]], [[1]] * 5, start_s=[9.0, 0, 0, 0, 0], burst=[7, 7, -1, 7, -1])
    events = trace.Trace(inventory.vms)
    assert [events.burst(step).tolist() for step in range(1, events.steps)] == [
        [1, 3],
        [2],
        [4],
        [0],
    ]


def test_only_a_burst_lets_vbp_plan_ahead():
    hosts, vms = [[10], [10]], [[3], [3], [7], [7]]
    assert replay.run(workload(hosts, vms, burst=[0] * 4), "vbp").refused == 0
    assert replay.run(workload(hosts, vms), "vbp").refused == 1


@every_policy
def test_a_vm_with_a_host_stays_there_even_over_capacity(policy):
    run = replay.run(workload([[4], [8]], [[6], [2]], host=[0, -1]), policy)
    assert run.host_of.tolist() == [0, 1]
    assert bound.ReplayBound(run.inventory, run.trace, run.placed).peak == 2


@every_policy
@pytest.mark.parametrize("burst", [-1, 0])
@pytest.mark.parametrize(
    ("rule", "most", "counts"),
    [("anti-affinity", 1, [1, 1]), ("anti-affinity", 2, [2, 2]), ("affinity", 1, [0, 4])],
)
def test_hard_groups_refuse_rather_than_break(policy, burst, rule, most, counts):
    inventory = in_group(workload([[4], [4]], [[1]] * 5, burst=[burst] * 5), rule, most)
    assert sorted(inventory.vm_counts(replay.run(inventory, policy).host_of)) == counts


@every_policy
@pytest.mark.parametrize("burst", [-1, 0])
@pytest.mark.parametrize(
    ("rule", "counts"), [("soft-anti-affinity", [2, 3]), ("soft-affinity", [1, 4])]
)
def test_soft_groups_bend_rather_than_refuse(policy, burst, rule, counts):
    inventory = in_group(workload([[4], [4]], [[1]] * 5, burst=[burst] * 5), rule)
    assert sorted(inventory.vm_counts(replay.run(inventory, policy).host_of)) == counts


@every_policy
@pytest.mark.parametrize("seed", range(4))
def test_every_moment_is_feasible_and_no_figure_beats_its_bound(policy, seed):
    found = random_cloud(seed)
    run = replay.run(found, policy)
    nowhere = np.full(len(run.host_of), NOWHERE)
    for step in range(run.trace.steps):
        alive = np.flatnonzero(run.trace.alive(step))
        plan = model.Plan(Cloud(found, host_of=nowhere).problem(alive), run.host_of[alive])
        assert plan.hosts_used == run.hosts_by_step[step]
    least = bound.ReplayBound(found, run.trace, run.placed)
    assert 0 < least.peak <= run.peak
    assert 0 < least.timeline.host_hours <= run.timeline.host_hours


@every_policy
def test_no_policy_sees_a_later_row_or_a_lifetime(policy):
    """Two traces that agree up to a moment are placed alike up to that moment."""
    inventory = random_cloud(9)
    vms, moment = inventory.vms, 10 * 3600
    past = vms.start_s <= moment
    other = dataclasses.replace(
        vms,
        demand=np.where(past[:, None], vms.demand, 7),
        lifetime_s=np.where(vms.start_s + vms.lifetime_s > moment, 1e6, vms.lifetime_s),
    )
    changed = replay.run(dataclasses.replace(inventory, vms=other), policy).host_of
    original = replay.run(inventory, policy).host_of
    assert changed[past].tolist() == original[past].tolist()
    assert changed.tolist() != original.tolist()


@pytest.mark.parametrize(
    ("lifetimes", "until", "hours"),
    [
        ([7200.0, 7200.0], None, 4),  # to the last departure
        ([INF, 7200.0], None, 1),  # to the last arrival
        ([INF, 7200.0], 36000, 12),
        ([7200.0, 7200.0], 1800, 0.5),
        ([0.0, 1800.0], None, 0.5),
    ],
)
def test_host_hours_add_up_the_time_that_each_host_is_in_use(lifetimes, until, hours):
    inventory = workload([[8], [8]], [[8], [8]], start_s=[0.0, 3600.0], lifetime_s=lifetimes)
    run = replay.run(inventory, "best-fit", trace.Trace(inventory.vms, until))
    assert run.timeline.host_hours == hours


def test_stranded_is_what_no_flavor_fits_in():
    """The first host has 4 GB left without a vCPU. The second can take another VM."""
    run = replay.run(workload([[8, 12]] * 3, [[4, 4]] * 3), "best-fit")
    assert run.stranded.tolist() == [0, 4]


def test_the_bound_knows_that_two_vms_of_six_need_two_hosts_of_ten():
    run = replay.run(workload([[10]] * 9, [[6]] * 5), "best-fit")
    least = bound.ReplayBound(run.inventory, run.trace, run.placed)
    assert (least.hosts_by_step.max(), least.peak) == (3, 5)


@pytest.mark.parametrize("rule", ["affinity", "soft-affinity"])
def test_the_lone_first_member_of_an_affinity_group_gets_room_for_ten(rule):
    inventory = workload([[16]] * 4, [[1]] * 32, host=[0] * 15 + [1] * 10 + [2] * 6 + [-1])
    inventory = in_group(inventory, rule)
    inventory.vms.group[:-1] = -1
    assert replay.run(inventory, "vbp").host_of[-1] == 2
