"""max_load, max_fill, max_project_share and failure_domain, on real Nova."""

import collections

import pytest

from tests.functional import log_lines, races
from tests.functional.test_moves import act
from tools.nova_in_process import DEFAULTS, bare, direct, settings, with_plugin

GB = 1024


def counts(hosts):
    return sorted(collections.Counter(hosts).values())


def start_with_workers(start, hosts, conf):
    cloud = start(hosts=hosts, conf=conf)
    cloud.workers = [bare.new_worker(cloud, conf, tracks_instances=False) for _ in range(2)]
    return cloud


def boot(cloud, vcpus=1, **more):
    return direct.boot(cloud, cloud.workers[0], direct.create(vcpus, 512, **more))


def boot_at_once(cloud, requests):
    races.schedule_at_once(cloud.workers, requests)
    servers = [server for request in requests for server in request]
    for server in servers:
        direct.build(cloud, server)
    return [server.host for server in servers]


def add_racks(cloud, *racks):
    for hosts in racks:
        cloud.add_aggregate(hosts, hosts, rack=hosts)


def test_a_hot_host_comes_last_but_takes_a_boot_and_a_stale_figure_is_ignored(start):
    cloud = start_with_workers(start, "ab", with_plugin(max_load=0.8, load_max_age=3600))
    cloud.placement.allocate(cloud.uuid["a"], VCPU=2)

    def host_at(percent, age_s=0, vcpus=1):
        bare.report_load("a", percent, age_s)
        return bare.schedule(cloud.workers[0], bare.request(vcpus, 512))

    assert host_at(80) == ["a"]
    assert "max_load has no effect" not in cloud.log
    assert host_at(99, age_s=7200) == host_at(99, age_s=-7200) == ["a"]
    assert cloud.log.count("max_load has no effect") == 1
    assert host_at(81) == ["b"]
    assert host_at(81, vcpus=7) == ["b"]
    assert host_at(81) == ["a"]


def test_hosts_are_packed_up_to_max_fill_and_then_spread_until_all_are_full(start):
    cloud = start_with_workers(start, "abc", with_plugin(max_fill="VCPU=0.5"))
    hosts = boot(cloud, count=7)
    assert counts(hosts) == [3, 4]
    hosts += boot_at_once(cloud, [direct.create(1, 512) for _ in range(8)])
    assert counts(hosts) == [5, 5, 5]
    hosts += boot(cloud, count=9)
    assert counts(hosts) == [8, 8, 8]


@pytest.mark.parametrize(
    ("conf", "expected"),
    [
        (DEFAULTS, [1, 1, 1, 1, 2, 2]),
        (with_plugin(), [8]),
        (with_plugin(max_project_share=0.25), [2, 2, 2, 2]),
    ],
    ids=["stock", "plugin", "share"],
)
def test_eight_web_servers_of_one_project(start, conf, expected):
    cloud = start_with_workers(start, "abcdef", conf)
    assert counts(boot(cloud)[0] for _ in range(8)) == expected


def test_a_multi_create_keeps_the_share_on_the_fewest_hosts(start):
    cloud = start(hosts="abcd", conf=with_plugin(max_project_share=0.25))
    assert counts(cloud.boot(cloud.flavor(1, 512), count=6)) == [2, 2, 2]


def test_boots_that_are_pending_together_keep_the_share_across_workers(start):
    cloud = start_with_workers(start, "abcdef", with_plugin(max_project_share=0.25))
    requests = [direct.create(vcpus, 512) for vcpus in (1, 2, 1, 3, 1, 2)]
    assert counts(boot_at_once(cloud, [*requests, direct.create(1, 512, count=2)])) == [2] * 4
    assert log_lines.failed_claims(cloud) == 0


def test_a_server_counts_from_its_claim_until_it_is_deleted(start):
    cloud = start_with_workers(start, "abcd", with_plugin(max_project_share=0.25))
    claimed, sent, built = (direct.create(1, 512) for _ in range(3))
    for request in (built, sent, claimed):
        direct.schedule(cloud.workers[1], request)
    direct.send(sent[0])
    direct.build(cloud, built[0])
    taken = {request[0].selections[0].service_host for request in (claimed, sent, built)}
    [last] = direct.create(1, 512)
    assert {*taken, *direct.boot(cloud, cloud.workers[0], [last])} == set("abcd")
    emptied = last.host
    cloud.placement.allocate(cloud.uuid[emptied], VCPU=1)
    direct.delete(cloud, last)
    assert boot(cloud) == [emptied]


@pytest.mark.parametrize("policy", ["affinity", "soft-affinity"])
def test_an_affinity_group_stays_together_whatever_the_limits(start, policy):
    conf = with_plugin(max_project_share=0.25, max_fill=0.25, failure_domain="rack")
    cloud = start_with_workers(start, "abc", conf)
    group = cloud.group(policy)
    assert counts(boot(cloud, count=3, group=group) + boot(cloud, group=group)) == [4]


@pytest.mark.parametrize("policy", ["anti-affinity", "soft-anti-affinity"])
def test_members_go_to_different_racks_and_then_evenly(start, policy):
    cloud = start_with_workers(start, "abcdefg", with_plugin(failure_domain="rack"))
    add_racks(cloud, "abc", "de", "fg")
    rack = {host: hosts for hosts in ("abc", "de", "fg") for host in hosts}
    for host in "abc":
        cloud.placement.allocate(cloud.uuid[host], VCPU=2)
    group = cloud.group(policy)
    hosts = boot(cloud, group=group)
    # The other worker has never seen the first member's host, which Nova's filter removes.
    hosts += direct.boot(cloud, cloud.workers[1], direct.create(1, 512, count=2, group=group))
    assert counts(map(rack.get, hosts)) == [1, 1, 1]
    hosts += boot_at_once(cloud, [direct.create(size, 512, group=group) for size in (1, 2, 1)])
    assert counts(map(rack.get, hosts)) == [2, 2, 2]
    assert sorted(hosts + boot(cloud, group=group)) == list("abcdefg")


def test_stock_nova_puts_the_members_in_the_emptiest_rack(start):
    cloud = start_with_workers(start, "abcd", DEFAULTS)
    add_racks(cloud, "ab", "cd")
    for host in "cd":
        bare.report(host, 4, 4 * GB)
    assert sorted(boot(cloud, count=2, group=cloud.group("anti-affinity"))) == ["a", "b"]


def test_a_host_with_no_rack_or_two_gets_one_warning_and_still_takes_a_member(start):
    cloud = start_with_workers(start, "abcd", with_plugin(failure_domain="rack"))
    add_racks(cloud, "abc", "c")
    group = cloud.group("anti-affinity")
    hosts = [boot(cloud, group=group)[0] for _ in range(4)]
    assert ({hosts[0], hosts[3]}, set(hosts[1:3])) == ({"a", "b"}, {"c", "d"})
    assert cloud.log.count("these hosts have no rack: d.") == 1
    assert cloud.log.count("these hosts have more than one rack: c (abc and c).") == 1


def test_a_move_obeys_the_limits_unless_its_destination_is_named(start):
    conf = with_plugin(max_project_share=0.25, max_fill=0.25, max_load=0.8, load_max_age=86400)
    cloud = start(hosts="abc", conf=conf)
    [server], _ = (cloud.create(cloud.flavor(2, GB), host=host) for host in "ab")
    cloud.hosts_of([server, *_])
    assert act(cloud, server, "os-migrateLive", host=None, block_migration="auto") == "c"
    bare.report_load("b", 100)
    assert act(cloud, server, "os-migrateLive", host="b", block_migration="auto") == "b"


@pytest.mark.parametrize("limit", [{"failure_domain": "rack"}, {"max_project_share": 0.25}])
def test_servers_that_evacuate_at_the_same_moment_keep_the_limit(start, limit):
    cloud = start(hosts="abcde", conf=with_plugin(**limit))
    add_racks(cloud, "ab", "cd", "e")
    group = cloud.group("anti-affinity") if "failure_domain" in limit else None
    for host in "cd":
        cloud.placement.allocate(cloud.uuid[host], VCPU=2)
    servers = [cloud.create(cloud.flavor(1, GB), group=group, host=host)[0] for host in "ab"]
    assert cloud.hosts_of(servers) == ["a", "b"]
    for host in "ab":
        cloud.force_down(host)
    with races.all_choose_before_any_claims(2):
        for server in servers:
            cloud.api.post_server_action(server, {"evacuate": {}})
        races.wait_until(lambda: not {"a", "b"} & set(cloud.hosts_of(servers)))
    expected = [{"c", "e"}, {"d", "e"}] if group else [{"c", "d"}]
    assert set(cloud.hosts_of(servers)) in expected


def test_servers_with_devices_keep_the_share_without_colliding(start):
    conf = settings.for_hardware("plugin", max_project_share=0.5)
    cloud = start_with_workers(start, "", conf)
    for host in "abc":
        cloud.add_host(host, 16, 16 * GB, pci_gpus=4)
    requests = [direct.create(1, 512, specs={"pci_passthrough:alias": "gpu:1"}) for _ in range(4)]
    assert counts(boot_at_once(cloud, requests)) == [2, 2]
    assert not any(server.failed_claims for [server] in requests)


def test_the_different_host_hint_holds_for_boots_that_are_pending_together(start):
    cloud = start_with_workers(start, "ab", settings.for_hardware("plugin", max_fill=0.75))
    first, second = direct.create(1, 512), direct.create(1, 512)
    second[0].spec.scheduler_hints = {"different_host": [first[0].spec.instance_uuid]}
    assert sorted(boot_at_once(cloud, [first, second])) == ["a", "b"]
