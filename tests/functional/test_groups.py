"""Server groups hold, also between members that are scheduled at the same moment."""

import collections

import pytest

from tests.functional import log_lines, races
from tools.nova_in_process import bare, with_plugin

GB = 1024


@pytest.mark.parametrize(
    ("policy", "rules", "expected"),
    [
        ("anti-affinity", {}, [1, 1, 1]),
        ("anti-affinity", {"max_server_per_host": 2}, [1, 2]),
        ("soft-anti-affinity", {}, [1, 1, 1]),
    ],
)
def test_a_multi_create_keeps_its_rule_on_the_fewest_hosts(start, policy, rules, expected):
    cloud = start(hosts="abcd")
    hosts = cloud.boot(cloud.flavor(1, GB), count=3, group=cloud.group(policy, **rules))
    assert None not in hosts
    assert sorted(collections.Counter(hosts).values()) == expected
    assert log_lines.plans(cloud)[0]["hosts_opened"] == str(len(expected))


@pytest.mark.parametrize("policy", ["affinity", "soft-affinity"])
def test_an_affinity_group_starts_on_a_host_with_room_for_all_of_it(start, policy):
    cloud = start()
    cloud.placement.allocate(cloud.uuid["a"], VCPU=6)
    assert cloud.boot(cloud.flavor(2, GB), count=3, group=cloud.group(policy)) == ["b"] * 3


def test_a_lone_first_member_of_an_affinity_group_leaves_room_for_the_next(start):
    cloud = start(hosts="abc")
    cloud.placement.allocate(cloud.uuid["a"], VCPU=6, MEMORY_MB=7 * GB)
    cloud.placement.allocate(cloud.uuid["b"], MEMORY_MB=1)
    group = cloud.group("affinity")
    assert [cloud.boot(cloud.flavor(2, GB), group=group) for _ in range(2)] == [["b"], ["b"]]


def test_an_affinity_group_gets_room_for_all_of_it_without_the_solver_too(start, faulty_solvers):
    cloud = start(conf=with_plugin(solver="raises"), faults_expected=True)
    cloud.placement.allocate(cloud.uuid["a"], VCPU=6)
    assert cloud.boot(cloud.flavor(2, GB), count=2, group=cloud.group("affinity")) == ["b", "b"]


def test_soft_affinity_wins_over_a_tighter_host(start):
    cloud = start()
    group = cloud.group("soft-affinity")
    assert cloud.boot(cloud.flavor(1, GB), group=group, host="b") == ["b"]
    cloud.placement.allocate(cloud.uuid["a"], VCPU=7, MEMORY_MB=7 * GB)
    assert cloud.boot(cloud.flavor(1, GB), group=group) == ["b"]


@pytest.mark.parametrize("metadata", [{}, {"vbp_weight_multiplier": "0"}])
def test_soft_anti_affinity_opens_a_host_and_shares_one_only_when_it_must(start, metadata):
    cloud = start()
    cloud.add_aggregate("other", "b", purpose="test", **metadata)
    group = cloud.group("soft-anti-affinity")
    hosts = [cloud.boot(cloud.flavor(1, GB), group=group)[0] for _ in range(3)]
    assert set(hosts[:2]) == {"a", "b"}
    assert hosts[2] is not None


@pytest.mark.parametrize("policy", ["anti-affinity", "soft-anti-affinity"])
def test_members_that_boot_at_the_same_moment_choose_different_hosts(start, policy):
    cloud = start(hosts="abc")
    cloud.placement.allocate(cloud.uuid["b"], VCPU=1)
    group = cloud.group(policy)
    with cloud.holding() as held:
        servers = [cloud.create(cloud.flavor(1, GB), group=group)[0] for _ in range(3)]
    with races.all_choose_before_any_claims(3):
        for release in held:
            release()
        assert sorted(cloud.hosts_of(servers)) == ["a", "b", "c"]
    assert sorted(plan["host"] for plan in log_lines.plans(cloud)) == ["a", "b", "c"]


def test_a_member_avoids_the_host_that_an_earlier_one_chose_without_seeing_it(start):
    cloud = start(hosts="abc")
    group = cloud.group("anti-affinity")
    with races.all_choose_before_any_claims(3):
        servers = []
        for number in range(3):
            servers += cloud.create(cloud.flavor(1, GB), group=group)
            races.wait_until(lambda: len(log_lines.plans(cloud)) > number)  # noqa: B023
        assert sorted(cloud.hosts_of(servers)) == ["a", "b", "c"]
    assert sorted(plan["host"] for plan in log_lines.plans(cloud)) == ["a", "b", "c"]


def test_a_member_avoids_the_host_of_one_that_has_claimed_but_is_not_built_yet(start, monkeypatch):
    cloud = start()
    builds = []
    monkeypatch.setattr(
        "nova.compute.rpcapi.ComputeAPI.build_and_run_instance",
        lambda *args, **kwargs: builds.append(kwargs["host"]),
    )
    group = cloud.group("anti-affinity")
    for number in range(2):
        cloud.create(cloud.flavor(1, GB), group=group)
        races.wait_until(lambda: len(builds) > number)  # noqa: B023
    assert sorted(builds) == ["a", "b"]


def test_members_that_evacuate_at_the_same_moment_choose_different_hosts(start):
    cloud = start(hosts="abcd")
    group = cloud.group("anti-affinity")
    servers = [cloud.create(cloud.flavor(1, GB), group=group, host=host)[0] for host in "ab"]
    assert cloud.hosts_of(servers) == ["a", "b"]
    for host in "ab":
        cloud.force_down(host)
    with races.all_choose_before_any_claims(2):
        for server in servers:
            cloud.api.post_server_action(server, {"evacuate": {}})
        # An evacuated server is ACTIVE a moment before it shows its new host.
        races.wait_until(lambda: not {"a", "b"} & set(cloud.hosts_of(servers)))
    assert set(cloud.hosts_of(servers)) == {"c", "d"}


def test_a_pending_member_of_another_group_keeps_room_where_its_rule_sends_it(start):
    """The pending server must join its group on a, so this one leaves a's last room to it."""
    cloud = start()
    group = cloud.group("affinity")
    assert cloud.boot(cloud.flavor(4, GB), group=group, host="a") == ["a"]
    with cloud.holding() as held:
        member = cloud.create(cloud.flavor(4, GB), group=group)
    assert bare.schedule(bare.new_worker(cloud, with_plugin()), bare.request(4, GB)) == ["b"]
    held[0]()
    assert cloud.hosts_of(member) == ["a"]
