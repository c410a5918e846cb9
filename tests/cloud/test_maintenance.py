"""A drain and a consolidation while tenants boot and delete, and then the loss of a host."""

import concurrent.futures
import contextlib
import re
import threading

from tests.cloud import books, commands
from tools.cloud import client, layout, processes, services

ROUNDS = 4  # a boot may spoil a plan, and the next one goes on from there


@contextlib.contextmanager
def tenants(cloud, doomed):
    """Boot without a pause, and delete the oldest. Yields the servers that should run."""
    alive, booted, done = list(doomed), [], threading.Event()

    def work():
        while not done.is_set():
            booted.append(cloud.boot("tiny", name="passing"))
            alive.append(booted[-1]["id"])
            cloud.delete([alive.pop(0)])

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        working = pool.submit(work)
        try:
            yield alive, booted
        finally:
            done.set()
        working.result()


def carry_out(cloud, run, folder, *flags):
    """Plan and apply until that succeeds. Return the hosts that were called empty."""
    emptied = set()
    for _ in range(ROUNDS):
        commands.plan(folder, *flags)
        result = run("vbp", "apply", folder / "plan.json", "--yes", "--keep-going", "--parallel=3")
        called = set(
            "".join(re.findall(r"^Emptied: (.*)", result.stdout, re.M)).replace(",", "").split()
        )
        assert not called & {server[client.HOST] for server in cloud.servers()}
        emptied |= called
        if result.returncode == 0 and emptied:
            return emptied
    raise AssertionError(f"not done after {ROUNDS} rounds")


@contextlib.contextmanager
def lost(cloud, switched_off, dead):
    listed = cloud.nova("GET", "/os-services?binary=nova-compute")["services"]
    down = [service["id"] for service in listed if service["host"] in (*switched_off, dead)]
    processes.stop(dead)
    for uuid in down:
        cloud.nova("PUT", f"/os-services/{uuid}", {"forced_down": True})
    try:
        yield
    finally:
        services.start_compute(dead)
        path = f"/os-migrations?source_compute={dead}&status=done"
        processes.wait_for(f"{dead} to clean up", lambda: not cloud.nova("GET", path)["migrations"])
        for uuid in down:
            cloud.nova("PUT", f"/os-services/{uuid}", {"forced_down": False})


def test_drain_consolidate_and_lose_a_host(usual_scheduler, cloud, run, tmp_path, figures):
    # Two hosts' worth of large servers, so that failover needs a third host.
    places = [*layout.COMPUTES[:6], layout.COMPUTES[0]]
    lasting = [cloud.submit("large", name="lasting", host=host) for host in places]
    doomed = [cloud.submit("tiny", name="doomed", host=host) for host in layout.COMPUTES[:3]]
    assert client.statuses(map(cloud.settled, lasting + doomed)) == {"ACTIVE": 10}

    with tenants(cloud, doomed) as (passing, booted):
        cloud.only_enable(layout.COMPUTES[1:])
        assert carry_out(cloud, run, tmp_path, "--drain", layout.COMPUTES[0]) == {
            layout.COMPUTES[0]
        }
        cloud.only_enable(layout.COMPUTES)
        emptied = carry_out(cloud, run, tmp_path)
    running = cloud.servers()
    assert {s["id"]: s["status"] for s in running} == dict.fromkeys(lasting + passing, "ACTIVE")
    assert client.statuses(booted) == {"ACTIVE": len(booted)}
    books.assert_balanced(cloud)

    last = commands.plan(tmp_path, "--max-moves=0")
    [(dead, _)] = client.hosts_of([s for s in running if s["id"] in lasting]).most_common(1)
    victims = [server["id"] for server in running if server[client.HOST] == dead]
    assert last["removable_hosts"] and not last["hosts_at_risk"]
    with lost(cloud, last["removable_hosts"], dead):
        for uuid in victims:
            cloud.nova("POST", f"/servers/{uuid}/action", {"evacuate": {}})
        # A server is ACTIVE again a moment before Nova changes its host.
        processes.wait_for(
            "the evacuations", lambda: all(s[client.HOST] != dead for s in cloud.servers())
        )
        assert client.statuses(map(cloud.settled, victims)) == {"ACTIVE": len(victims)}
    books.assert_balanced(cloud)
    figures.append(
        f"maintenance: {len(booted)} boots and deletions meanwhile; {len(emptied)} hosts emptied "
        f"after the drain; {last['hosts_used']} in use, {len(last['standby_hosts'])} on standby, "
        f"{len(last['removable_hosts'])} off; {len(victims)} servers evacuated\n"
    )
