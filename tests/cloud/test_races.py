"""Three scheduler workers that choose at the same moment, before any of them claims."""

import pytest

from tests.cloud import books, faults
from tools.cloud import client, layout, processes, services

A, B = layout.COMPUTES[:2]


@pytest.fixture(autouse=True)
def _three_workers(admin):
    # On a busy machine, a read that timed out would turn this into a test of the fallback.
    faults.use_scheduler("read_timeout = 60\ntime_limit = 10", workers=3)


def race(cloud, requests, *more_faults):
    """Return the host that each request chose first, and the servers in the end."""
    with faults.switched_on(faults.HOLD, *more_faults):
        started = [request() for request in requests]
        claims = faults.held_claims(len(started))
    assert len({worker for worker, _ in claims}) > 1
    host_of = {uuid: host for host, uuid in cloud.providers().items()}
    return [host_of[provider] for _, provider in claims], [cloud.settled(s) for s in started]


@pytest.mark.parametrize("blind", [False, True], ids=["seeing each other", "blind"])
def test_three_workers_and_one_slot_give_one_on_a_and_two_on_b(cloud, blind):
    cloud.only_enable([A])
    cloud.boot_many(["huge", "large"], at_once=2)  # leaves 32 GB
    cloud.only_enable([A, B])
    blinding = ["the database fails"] * blind
    chosen, servers = race(cloud, [lambda: cloud.submit("large")] * 3, *blinding)
    if blind:
        assert chosen == [A, A, A]
    assert client.hosts_of(servers) == {A: 1, B: 2}
    books.assert_balanced(cloud)


def test_anti_affinity_members_that_boot_at_once_choose_different_hosts(cloud):
    cloud.boot("large")  # the host that best fit would give to all of them
    group = cloud.group("anti-affinity")
    chosen, servers = race(cloud, [lambda: cloud.submit("small", group=group)] * 4)
    assert len(set(chosen)) == len(client.hosts_of(servers)) == 4
    books.assert_balanced(cloud)


def test_anti_affinity_members_that_evacuate_at_once_choose_different_hosts(cloud):
    group = cloud.group("anti-affinity")
    members = [cloud.boot("small", group=group) for _ in range(2)]
    failed = set(client.hosts_of(members))
    for host in failed:
        processes.stop(host)
        cloud.set_service(host, forced_down=True)
    try:
        cloud.boot("large")

        def evacuate(uuid):
            cloud.nova("POST", f"/servers/{uuid}/action", {"evacuate": {}})
            return uuid

        chosen, _ = race(cloud, [lambda m=member: evacuate(m["id"]) for member in members])
        wait_for_evacuations(cloud, "done")
    finally:
        recover(cloud, failed)
    servers = [cloud.server(member["id"]) for member in members]
    assert len(set(chosen)) == len(set(client.hosts_of(servers)) - failed) == 2
    books.assert_balanced(cloud)


def wait_for_evacuations(cloud, status):
    def have_ended():
        evacuations = cloud.nova("GET", "/os-migrations?migration_type=evacuation")["migrations"]
        return {found["status"] for found in evacuations} <= {
            status,
            "completed",
            "error",
            "failed",
        }

    processes.wait_for(f"the evacuations to be {status}", have_ended)


def recover(cloud, hosts):
    """Nova lets a host up again only when it has cleaned up after its evacuations."""
    for host in hosts:
        services.start_compute(host)
    wait_for_evacuations(cloud, "completed")
    for host in hosts:
        cloud.set_service(host, forced_down=False)
