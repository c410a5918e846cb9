"""Where servers land, and what the log says of it."""

import collections
import re

import pytest

from tests.functional import log_lines
from tools import workloads
from tools.nova_in_process import DEFAULTS, STACKING, bare, settings, with_plugin

GB = 1024


@pytest.mark.parametrize(("conf", "all_run"), [(with_plugin(), True), (DEFAULTS, False)])
def test_boots_of_4_4_and_6_vcpus_fit_two_hosts_of_8_only_when_packed(start, conf, all_run):
    cloud = start(conf=conf)
    hosts = [cloud.boot(cloud.flavor(vcpus, GB))[0] for vcpus in (4, 4, 6)]
    assert (None not in hosts) == all_run


@pytest.mark.parametrize(("conf", "all_run"), [(with_plugin(), True), (STACKING, False)])
def test_twelve_pending_servers_fill_four_hosts_where_stacking_fails(start, conf, all_run):
    cloud = start(hosts="", conf=conf)
    assert (None not in workloads.boot_twelve(cloud)) == all_run


def test_claimed_servers_are_not_counted_again_while_their_build_requests_last(start):
    """Two workers take turns, no build request goes, and no compute node row changes."""
    cloud = start(hosts="")
    for name in "abcd":
        bare.add_host(cloud, name, *workloads.TWELVE_HOST)
    workers = [bare.new_worker(cloud, with_plugin()) for _ in range(2)]
    requests = [bare.request(*size) for size in workloads.TWELVE]
    for request in requests:
        bare.record(request)
    assert all(bare.schedule(workers[i % 2], request) for i, request in enumerate(requests))
    assert [int(plan["batch"]) for plan in log_lines.plans(cloud)] == list(range(12, 0, -1))
    assert log_lines.failed_claims(cloud) == 0


def test_a_multi_create_is_solved_once_and_never_tries_a_full_host(start, faulty_solvers):
    cloud = start(hosts="abc", conf=with_plugin(solver="counts"))
    hosts = cloud.boot(cloud.flavor(3, GB), count=4)
    assert sorted(collections.Counter(hosts).values()) == [2, 2]
    plan, *others = log_lines.plans(cloud)
    assert sorted(each["host"] for each in (plan, *others)) == sorted(hosts)
    assert (plan["instances"], plan["batch"], plan["hosts_opened"]) == ("4", "4", "2")
    assert plan["bound"] == "2"
    assert re.fullmatch(r"\d+\.\d{3}s", plan["time"])
    assert len(faulty_solvers.calls) <= 1
    assert log_lines.failed_claims(cloud) == 0


def test_shadow_mode_logs_the_packed_host_and_lets_nova_spread(start):
    cloud = start(conf=with_plugin(mode="shadow"))
    [first] = cloud.boot(cloud.flavor(1, GB))
    [second] = cloud.boot(cloud.flavor(1, GB))
    assert second != first
    plan = log_lines.plans(cloud)[1]
    assert (plan["host"], plan["nova_host"], plan["mode"]) == (first, second, "shadow")


@pytest.mark.parametrize(
    "filters", [("VectorPackingFilter", *settings.NOVA_FILTERS), settings.NOVA_FILTERS]
)
def test_it_packs_with_the_filter_first_or_absent_and_plans_around_a_down_host(start, filters):
    cloud = start(hosts="abc", conf=with_plugin(filters))
    cloud.placement.allocate(cloud.uuid["a"], VCPU=1)
    cloud.force_down("a")
    [host] = set(cloud.boot(cloud.flavor(2, GB), count=3))
    assert [plan["host"] for plan in log_lines.plans(cloud)] == [host] * 3
    assert host != "a"


def test_the_filter_alone_warns_and_costs_no_boot(start):
    cloud = start(conf=with_plugin().replace(",vbp_scheduler.plugin.all_weighers", ""))
    assert "nothing is packed until" in cloud.log
    assert sorted(cloud.boot(cloud.flavor(4, GB), count=4)) == ["a", "a", "b", "b"]


def test_packing_can_be_limited_to_an_aggregate(start):
    cloud = start(hosts="abcd", conf=with_plugin(weight_multiplier=0))
    cloud.add_aggregate("x", "ab", availability_zone="packed", vbp_weight_multiplier="10000")
    cloud.add_aggregate("y", "cd", availability_zone="spread")
    flavor = cloud.flavor(1, GB)
    assert len(set(cloud.boot(flavor, count=2, availability_zone="packed"))) == 1
    assert len(set(cloud.boot(flavor, count=2, availability_zone="spread"))) == 2


def test_without_novas_own_numbers_the_plugin_asks_placement(start, monkeypatch):
    monkeypatch.setattr("vbp_scheduler.plugin.sources.scheduler_frame.find", lambda spec: None)
    cloud = start(hosts="abc")
    cloud.placement.allocate(cloud.uuid["b"], VCPU=2)
    assert cloud.boot(cloud.flavor(2, GB), count=3) == ["b", "b", "b"]
    assert log_lines.plans(cloud)[0]["batch"] == "3"


def test_a_worker_learns_each_instance_once_from_history_other_workers_and_itself(
    start, monkeypatch
):
    cloud = start(hosts="")
    bare.add_host(cloud, "a", 64, 64 * GB)
    seen = collections.Counter()
    monkeypatch.setattr(
        "vbp_scheduler.ranking.ranker.Ranker.observe",
        lambda self, flavor, count=1: seen.update({flavor["VCPU"]: count}),
    )

    def arrive(vcpus, count):
        request = bare.request(vcpus, GB, count=count)
        bare.record(request)
        bare.settle(request)
        return request

    arrive(1, count=3)
    worker = bare.new_worker(cloud, with_plugin())
    bare.schedule(worker, arrive(2, count=2))
    assert seen == {1: 3, 2: 2}
    arrive(3, count=1)
    bare.schedule(worker, arrive(4, count=1))
    assert seen == {1: 3, 2: 2, 3: 1, 4: 1}


def test_among_more_hosts_than_placement_returns_it_packs_and_warns_once(start):
    cloud = start(hosts="abc", conf=with_plugin() + "[scheduler]\nmax_placement_results = 2\n")
    assert len({cloud.boot(cloud.flavor(1, GB))[0] for _ in range(3)}) == 1
    assert cloud.log.count("max_placement_results = 2") == 1
