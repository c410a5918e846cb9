"""The operator's limits: in a replay, and between workers whose steps interleave."""

import collections
import dataclasses
import math
import random

import numpy as np
import pytest

from tools.generators.workloads import workload
from vbp_scheduler import ceilings, model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.ranking import dispatch, ranker, view
from vbp_scheduler.simulation import replay

RESOURCES = ("VCPU", "MEMORY_MB")
APART = ServerGroup("web", model.Policy.ANTI_AFFINITY)
SOFTLY_APART = ServerGroup("web", model.Policy.SOFT_ANTI_AFFINITY)


def replayed(capacity, demand, racks=(), group=None, max_fill="1", share=None, **fields):
    """Return each VM's host. All VMs are of one project, and in ``group`` if there is one."""
    fields = {"projects": ["web"] * len(demand), **fields}
    inventory = workload(
        capacity, demand, **fields, **{"group": [0] * len(demand)} if group else {}
    )
    hosts = dataclasses.replace(
        inventory.hosts, failure_domains=racks, failure_domain_name="rack" if racks else ""
    )
    limits = ceilings.Ceilings(max_fill=ceilings.MaxFill.parse(max_fill), max_project_share=share)
    inventory = dataclasses.replace(inventory, hosts=hosts, groups=[group], ceilings=limits)
    return replay.run(inventory if group else dataclasses.replace(inventory, groups=()), "vbp")


def counts(outcome):
    return sorted(collections.Counter(outcome.at_peak.tolist()).values())


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    ("vms", "expected"), [(10, [4, 6]), (18, [6, 6, 6]), (21, [7, 7, 7]), (24, [8, 8, 8])]
)
def test_hosts_are_packed_up_to_max_fill_and_then_spread(vms, expected, together):
    burst = {"burst": [0] * vms} if together else {}
    assert counts(replayed([[8, 64]] * 3, [[1, 1]] * vms, max_fill="0.75", **burst)) == expected


def test_max_fill_of_one_resource_leaves_the_others_to_be_filled():
    assert counts(replayed([[64, 8]] * 3, [[1, 1]] * 10, max_fill="VCPU=0.5")) == [2, 8]


def test_spreading_leaves_a_pending_vm_its_only_room():
    """The emptiest host is the only one that can take the second VM."""
    outcome = replayed(
        [[8, 8]] * 2,
        [[4, 4], [6, 6], [2, 2], [4, 4]],
        max_fill="0.5",
        host=[0, 1, -1, -1],
        burst=[-1, -1, 0, 0],
    )
    assert outcome.at_peak.tolist() == [0, 1, 1, 0]


def test_each_project_has_its_own_share_and_a_vm_without_one_has_none():
    projects = ["a"] * 4 + ["b"] * 4 + [""] * 4
    outcome = replayed([[64, 64]] * 4, [[1, 1]] * 12, share=0.5, projects=projects, burst=[0] * 12)
    on_host = collections.Counter(zip(projects, outcome.at_peak.tolist()))
    assert sorted(on_host.values()) == [2, 2, 2, 2, 4]
    assert outcome.peak == 2


def test_a_share_that_cannot_be_kept_is_passed_evenly():
    assert counts(replayed([[8, 8]] * 2, [[1, 1]] * 10, share=0.1)) == [5, 5]


@pytest.mark.parametrize("burst", [[-1] * 5, [0] * 5])
def test_members_are_dealt_out_over_the_racks(burst):
    racks = list("aaaaabbc")
    outcome = replayed([[8, 8]] * 8, [[1, 1]] * 5, racks, APART, burst=burst)
    assert sorted(racks[host] for host in outcome.at_peak) == list("aabbc")


@pytest.mark.parametrize("seed", range(20))
def test_no_limit_refuses_a_vm_for_which_a_host_has_room(seed):
    rng = np.random.default_rng(seed)
    capacity, demand = rng.integers(4, 17, (5, 2)), np.repeat(rng.integers(1, 7, (8, 2)), 3, axis=0)
    group, burst = SOFTLY_APART if seed % 2 else None, np.arange(24) // 6
    outcome = replayed(capacity, demand, [*"aabb", ""], group, "0.6", 0.2, burst=burst)
    free = capacity.copy()
    for size, host in zip(demand, outcome.at_peak):
        assert (host >= 0) == (free >= size).all(axis=1).any()
        free[host] -= size * (host >= 0)


def choose(used, limits, count=1, group=None, members=(0, 0, 0), **more):
    """Return the hosts that a request gets, among three of 8 vCPUs with these ``used``."""
    capacity, hosts = np.full((3, 2), 8), np.arange(3)
    table = view.HostTable(
        RESOURCES, "abc", capacity, capacity - np.array(used)[:, None], np.array(used) > 0
    )
    spec = view.InstanceSpec(np.array([1, 1]), hosts >= 0, group, "web", count)
    more = {"opted_out": hosts < 0, "penalty": np.zeros(3), **more}
    members = {group: np.array(members)}
    seen = view.View(table, [spec] * count, range(count), members, limits=limits, **more)
    request, chosen = dispatch.start(seen, hosts, ranker.Ranker(time_limit=math.inf).rank), []
    for _ in range(count):
        request.replan_if_needed(hosts)
        chosen.append(request.best(hosts))
        request.progress.note_claim(chosen[-1])
    return chosen


def hot(*loads):
    return view.overload(np.array(loads), 0.8)


def test_a_multi_create_uses_up_the_cool_host_and_the_hot_ones_then_take_turns():
    limits = view.Limits(overload=hot(0.95, np.nan, 0.85))
    assert choose([4, 6, 4], limits, count=5) == [1, 1, 2, 0, 2]


def test_the_order_of_the_preferences():
    """In each case, host 0 or 1 would pack best, and host 2 loses by the lower rule."""
    half, servers = np.full((3, 2), 4), {"web": np.array([1, 1, 0, 0])}
    racks = view.Domains(np.array([0, 0, 1]), np.ones(3, bool), {SOFTLY_APART: np.array([1, 0])})
    one_member = {"group": SOFTLY_APART, "members": (1, 0, 0)}
    # The group's policy before load, load before racks, and racks before the share.
    limits = view.Limits(overload=hot(0, 0, 0.9))
    assert choose([4, 4, 1], limits, group=SOFTLY_APART, members=(1, 1, 0)) == [2]
    assert choose([4, 1, 4], view.Limits(overload=hot(0, 0, 0.9), domains=racks), **one_member) == [
        1
    ]
    limits = view.Limits(None, None, 0.1, {"web": np.array([1, 0, 3, 0])}, racks)
    assert choose([4, 4, 3], limits, **one_member) == [2]
    # The share before max_fill, and max_fill before other weighers and an aggregate's opting out.
    assert choose([2, 2, 6], view.Limits(half, None, 0.1, servers)) == [2]
    assert choose([4, 4, 1], view.Limits(half), preference=np.array([1.0, 1.0, 0.0])) == [2]
    assert choose([4, 4, 1], view.Limits(half), opted_out=np.array([False, False, True])) == [2]


def test_an_instance_keeps_off_the_host_that_the_one_it_must_avoid_will_take():
    limits = view.Limits(np.full((3, 2), 4))
    assert choose([5, 4, 6], limits) == [1]
    assert choose([5, 4, 6], limits, unplaced_to_avoid=1) == [0]


def test_an_affinity_group_starts_where_all_of_it_stays_within_max_fill():
    together = ServerGroup("db", model.Policy.AFFINITY)
    assert choose([3, 1, 0], view.Limits(np.full((3, 2), 4)), 3, together) == [1, 1, 1]


def interleave(draw, capacity, used, sizes, group, limits_of):
    """All instances are pending. Each chooses and then claims, at random moments.

    Two workers, which have seen different flavors, take turns.
    """
    hosts, chosen, claimed = np.arange(len(capacity)), {}, {}
    specs = [view.InstanceSpec(np.array(size), hosts >= 0, group, "web") for size in sizes]
    rankers = [ranker.Ranker(time_limit=math.inf) for _ in range(2)]
    for worker, flavor in zip(rankers, [(1, 8), (16, 4)]):
        worker.observe(dict(zip(RESOURCES, flavor)), 100)
    steps = [*range(len(sizes))] * 2
    draw.shuffle(steps)
    for own in steps:
        if own in chosen:
            claimed[own] = chosen[own]
            continue
        waiting = [index for index in range(len(sizes)) if index not in claimed]
        free = capacity - used
        for index, host in claimed.items():
            free[host] -= sizes[index]
        on_host = np.bincount(np.array([*claimed.values()], dtype=int), minlength=len(hosts))
        claims = [
            view.Claim(specs[index], claimed[index], sum(other < index for other in waiting))
            for index in sorted(claimed)
        ]
        seen = view.View(
            view.HostTable(
                RESOURCES, hosts.tolist(), capacity, free, (free < capacity).any(axis=1)
            ),
            [specs[index] for index in waiting],
            [waiting.index(own)],
            {group: on_host} if group else {},
            hosts < 0,
            np.zeros(len(hosts)),
            limits=dataclasses.replace(limits_of(on_host), claims=claims),
        )
        fitting = hosts[(free >= sizes[own]).all(axis=1) & ((on_host == 0) | (group != APART))]
        chosen[own] = dispatch.start(seen, fitting, rankers[own % 2].rank).best(fitting)
    return [chosen[index] for index in range(len(sizes))]


def random_cloud(draw):
    capacity = np.array([draw.choice([(32, 64), (64, 64)]) for _ in range(12)])
    used = np.array([draw.choice([(0, 0), (8, 8), (20, 40), (28, 30)]) for _ in range(12)])
    return capacity, used, [draw.choice([(1, 2), (2, 4), (4, 8)]) for _ in range(8)]


@pytest.mark.parametrize("seed", range(15))
def test_pending_boots_keep_the_share_however_they_interleave(seed):
    draw = random.Random(seed)

    def limits_of(on_host):
        return view.Limits(max_project_share=0.25, project_servers={"web": np.append(on_host, 0)})

    hosts = interleave(draw, *random_cloud(draw), None, limits_of)
    assert max(collections.Counter(hosts).values()) <= 2


@pytest.mark.parametrize("seed", range(15))
def test_pending_members_share_no_host_and_fill_the_racks_evenly(seed):
    draw, rack = random.Random(seed), np.arange(12) % 4

    def limits_of(on_host):
        members = {APART: np.bincount(rack, on_host).astype(int)}
        return view.Limits(domains=view.Domains(rack, rack >= 0, members))

    hosts = interleave(draw, *random_cloud(draw), APART, limits_of)
    assert len(set(hosts)) == 8
    assert np.bincount(rack[hosts]).tolist() == [2, 2, 2, 2]


@pytest.mark.parametrize("seed", range(15))
def test_pending_boots_keep_max_fill_however_they_interleave(seed):
    draw = random.Random(seed)
    capacity, used, sizes = random_cloud(draw)
    hosts = interleave(draw, capacity, used, sizes, None, lambda _: view.Limits(capacity // 2))
    booked = used + model.load(np.array(sizes), np.array(hosts), len(used))
    assert (booked <= capacity // 2)[hosts].all()
