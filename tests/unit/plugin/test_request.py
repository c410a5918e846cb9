"""The filter and the weigher together, on fake hosts."""

import collections
import concurrent.futures
import copy
import gc
import random
import weakref

import pytest

from tests.unit.plugin import fakes
from tools.nova_in_process import bare
from vbp_scheduler.ranking import request


@pytest.fixture(autouse=True)
def no_unexpected_fallback(caplog):
    yield
    assert not [r.getMessage() for r in caplog.get_records("call") if "fallback" in r.getMessage()]


def names(weighed):
    return [name for name, _ in weighed]


def random_fleet(cloud, draw):
    cloud.__init__()
    for number in range(draw.randint(1, 8)):
        vcpus, ram = draw.choice([(8, 16), (16, 16), (12, 48)])
        used = draw.choice([None, (draw.randint(1, vcpus), draw.randint(1, ram))])
        metadata = draw.choice([{}, {}, {"vbp_weight_multiplier": draw.choice(["0", "5"])}])
        cloud.add(f"h{number}", vcpus, ram, used, **metadata)
        cloud.failed_builds[f"h{number}"] = draw.choice([0, 0, 0, 2])


@pytest.mark.parametrize("subset_size", [1, 3])
def test_whatever_stock_nova_places_the_plugin_places(cloud, flags, subset_size):
    flags("filter_scheduler", host_subset_size=subset_size)
    draw, outcomes = random.Random(subset_size), set()
    for _ in range(40):
        random_fleet(cloud, draw)
        asked = draw.randint(1, 6), draw.randint(1, 12), draw.randint(1, 9)
        stock = fakes.Scheduler(copy.deepcopy(cloud), with_plugin=False).boot(*asked)
        assert len(fakes.Scheduler(cloud).boot(*asked)) == len(stock)
        outcomes.add(bool(stock))
    assert outcomes == {True, False}


def test_shadow_mode_leaves_every_host_and_weight_as_stock_nova_has_it(cloud, flags):
    flags(mode="shadow")
    draw = random.Random(0)
    for _ in range(10):
        random_fleet(cloud, draw)
        stock = fakes.Scheduler(copy.deepcopy(cloud), with_plugin=False)
        shadow = fakes.Scheduler(cloud)
        assert shadow.boot(2, 3, count=6) == stock.boot(2, 3, count=6)
        assert shadow.rounds == stock.rounds


def test_among_a_thousand_hosts_those_in_use_stay_ahead_of_novas_favourites(cloud):
    for number in range(998):
        cloud.add(f"empty-{number}", 64, 64)
    for name in "ab":
        cloud.add(name, used=(4, 4))
    scheduler = fakes.Scheduler(cloud)
    scheduler.boot(4, 4)
    assert sorted(names(scheduler.rounds[0])[:2]) == ["a", "b"]


@pytest.mark.parametrize(("hosts", "left"), [(8, 7), (3, 3)])
def test_a_filled_host_is_removed_only_while_others_abound(cloud, hosts, left):
    for number in range(hosts):
        cloud.add(f"h{number}")
    scheduler = fakes.Scheduler(cloud)
    first, _ = scheduler.boot(8, 8, count=2)
    assert len(scheduler.rounds[1]) == left
    assert first not in names(scheduler.rounds[1])[: hosts - 1]


@pytest.mark.parametrize(("value", "host"), [("0", "empty"), ("nan", "used"), ("high", "used")])
def test_an_aggregate_can_opt_out_and_a_bad_multiplier_is_ignored(cloud, value, host):
    cloud.add("used", used=(4, 4), vbp_weight_multiplier=value)
    cloud.add("empty")
    assert fakes.Scheduler(cloud).boot(4, 4) == [host]


def test_a_spec_that_is_scheduled_again_is_planned_again(cloud):
    for name in "abc":
        cloud.add(name)
    scheduler, [spec] = fakes.Scheduler(cloud), bare.request(4, 4)
    [first] = scheduler.boot(4, 4, spec=spec)
    cloud.allocations[first].clear()
    other = min(set("abc") - {first})
    cloud.add(other, used=(4, 4))
    assert scheduler.boot(4, 4, spec=spec) == [other]
    assert "vbp" not in str(spec.obj_to_primitive())


def test_a_request_alone_reads_nothing_from_placement_after_the_first(cloud):
    for name in "ab":
        cloud.add(name)
    scheduler = fakes.Scheduler(cloud)
    assert cloud.reads == []  # nor before the fork
    scheduler.boot(1, 1)
    cloud.reads.clear()
    assert scheduler.boot(1, 1, count=3)
    assert cloud.reads == []


def test_requests_on_eight_threads_keep_to_themselves_and_leave_nothing(cloud, monkeypatch):
    for name in "abcdef":
        cloud.add(name, 16, 64)
    scheduler = fakes.Scheduler(cloud, claims=False)
    alive, order = weakref.WeakSet(), request.Request.order
    monkeypatch.setattr(request.Request, "order", lambda r, hosts: alive.add(r) or order(r, hosts))

    def is_right(seed):
        vcpus, count = (3, 4, 5, 8, 16)[seed % 5], seed % 6 + 1
        on_host = collections.Counter(scheduler.boot(vcpus, 1, count))
        return len(on_host) == -(-count // (16 // vcpus)) and max(on_host.values()) * vcpus <= 16

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert all(pool.map(is_right, range(120)))
    gc.collect()
    assert not alive


@pytest.mark.parametrize("multiplier", ["0", "100"])
def test_a_larger_multiplier_does_not_lift_a_host_over_max_fill(cloud, flags, multiplier):
    flags(max_fill="0.5")
    cloud.add("large", 64, 64, used=(32, 32))
    cloud.add("small", vbp_weight_multiplier=multiplier)
    assert fakes.Scheduler(cloud).boot(1, 1) == ["small"]
