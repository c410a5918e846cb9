"""Claims and builds that fail, and capacity that changes during a request."""

import collections

from tests.functional import log_lines, races
from tools.nova_in_process import bare, with_plugin

GB = 1024


def test_three_requests_that_pick_the_last_slot_of_a_host_all_run(start):
    """With max_pending = 0 they do not see each other, so all pick a."""
    cloud = start(conf=with_plugin(max_pending=0))
    cloud.placement.allocate(cloud.uuid["a"], VCPU=6)
    with races.all_choose_before_any_claims(3):
        servers = [cloud.create(cloud.flavor(2, GB))[0] for _ in range(3)]
        assert sorted(cloud.hosts_of(servers)) == ["a", "b", "b"]
    assert [plan["host"] for plan in log_lines.plans(cloud)] == ["a", "a", "a"]


def test_a_failed_build_goes_to_an_alternate_and_novas_penalty_then_beats_packing(start):
    cloud = start(hosts="abc")
    cloud.placement.allocate(cloud.uuid["a"], VCPU=4)
    cloud.placement.allocate(cloud.uuid["b"], VCPU=1)
    cloud.drivers["a"].builds_to_fail = cloud.drivers["b"].builds_to_fail = 1
    [server] = cloud.create(cloud.flavor(4, GB))
    assert cloud.hosts_of([server]) == ["c"]

    cloud.api.delete_server(server)
    races.wait_until(lambda: cloud.placement.usages(cloud.uuid["c"])["VCPU"] == 0)
    cloud.services._run_periodics()
    assert cloud.boot(cloud.flavor(1, GB), count=2) == ["c", "c"]
    assert log_lines.plans(cloud)[-1]["host"] == "c"


def test_a_claim_that_lands_off_the_plan_is_followed_by_one_more_solve(start, faulty_solvers):
    cloud = start(hosts="")
    uuids = [bare.add_host(cloud, name, 8, 8 * GB) for name in "abcd"]
    taken = []

    def take_the_planned_host(providers):
        if not taken:
            taken.append(cloud.placement.allocate(*providers, VCPU=8))

    worker = bare.new_worker(cloud, with_plugin(solver="counts"))
    with races.before_claims(take_the_planned_host):
        hosts = bare.schedule(worker, bare.request(2, GB, count=8))
    assert sorted(collections.Counter(hosts).values()) == [4, 4]
    assert sum(cloud.placement.usages(uuid)["VCPU"] for uuid in uuids) == 24
    assert log_lines.failed_claims(cloud) == 1
    assert [problem.vm_count for problem in faulty_solvers.calls] == [8, 7]
    assert len(log_lines.plans(cloud)) == 8


def test_room_that_is_freed_during_a_request_is_used_as_stock_nova_would(start):
    cloud = start(hosts="")
    others = [
        cloud.placement.allocate(bare.add_host(cloud, name, 8, 8 * GB), VCPU=4) for name in "ab"
    ]
    claims = []

    def delete_a_server_before_the_third(providers):
        claims.append(providers)
        if len(claims) == 3:
            cloud.placement.release(others[0])

    with races.before_claims(delete_a_server_before_the_third):
        hosts = bare.schedule(bare.new_worker(cloud, with_plugin()), bare.request(4, GB, count=3))
    assert sorted(hosts) == ["a", "a", "b"]
