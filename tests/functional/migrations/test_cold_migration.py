"""Stopped and locked servers on real Nova."""

import json

import pytest
import webob.exc
from nova import exception

from tests.functional.migrations.commands import raising
from vbp_scheduler.openstack import api
from vbp_scheduler.openstack.apply import in_flight


class Killed(BaseException):
    pass


@pytest.fixture
def operator(operate):
    operator = operate("ab")
    operator.boot("off", "a")
    operator.act("off", "os-stop", "SHUTOFF")
    operator.write_plan("off a b", emptied="a", cold_migrate=True)
    return operator


def state(operator, name):
    server = operator.server(name)
    return (
        server["OS-EXT-SRV-ATTR:host"],
        server["status"],
        server["locked"] and (server["locked_reason"] or True),
    )


def test_a_drain_names_what_it_leaves_and_moves_it_on_request(operator):
    for name in ("locked", "both", "asleep", "plain"):
        operator.boot(name, "a")
    operator.act("both", "os-stop", "SHUTOFF")
    operator.act("asleep", "suspend", "SUSPENDED")
    for name in ("locked", "both"):
        operator.act(name, "lock", body={"locked_reason": "mine"})

    operator.plan("--drain=a", "--failures=0")
    ran = operator.apply()
    assert (ran.status, operator.places()["plain"]) == (1, "b")
    for name, said in {
        "off": "stopped; to move it, plan again with --cold-migrate",
        "locked": "ACTIVE and locked; to move it, plan again with --move-locked",
        "both": "stopped and locked; to move it, plan again with --cold-migrate and --move-locked",
        "asleep": "suspended; resume it",
    }.items():
        assert f"a: {name} ({operator.ids[name]}) is {said}" in ran.err

    operator.plan("--drain=a", "--failures=0", "--cold-migrate", "--move-locked")
    ran = operator.apply()
    assert (ran.status, "a is not empty: it has asleep\n" in ran.err) == (1, True)
    assert [state(operator, name) for name in ("off", "locked", "both", "asleep")] == [
        ("b", "SHUTOFF", False),
        ("b", "ACTIVE", "mine"),
        ("b", "SHUTOFF", "mine"),
        ("a", "SUSPENDED", False),
    ]
    operator.delete("asleep")
    assert operator.apply().status == 0
    operator.assert_nothing_leaked()


def test_a_drain_planned_by_an_older_release_fails_while_a_server_stays(operator):
    staying = [{"vm": "off", "host": "a", "reason": "it is marked to stay (movable is false)"}]
    operator.write_plan(staying=staying)
    ran = operator.apply()
    assert (ran.status, "a is not empty: it has off" in ran.err) == (1, True)


def test_a_cold_migration_survives_a_kill_after_each_of_its_writes(operator, monkeypatch):
    send, source, destination = api.Api.request, "a", "b"

    def kill_after(writes):
        left = [writes]

        def request(self, service, method, *args, **kwargs):
            if not left[0]:
                raise Killed
            reply = send(self, service, method, *args, **kwargs)
            left[0] -= method != "GET"
            return reply

        monkeypatch.setattr(api.Api, "request", request)

    # The note's aggregate, the note, lock, migrate, unlock, confirm. The first is made only once.
    for moves, writes in enumerate((1, 1, 2, 3, 4, 5), 1):
        operator.write_plan(f"off {source} {destination}", emptied=source, cold_migrate=True)
        kill_after(writes)
        with pytest.raises(Killed):
            operator.apply()
        monkeypatch.setattr(api.Api, "request", send)
        assert operator.apply().status == 0
        assert (state(operator, "off"), operator.attempts()) == (
            (destination, "SHUTOFF", False),
            moves,
        )
        assert operator.notes("vbp-migrations") == {}
        operator.assert_nothing_leaked()
        source, destination = destination, source


def on_action(operator, action, event):
    def intercept(request):
        if request.method == "POST" and action in json.loads(request.body):
            return event()

    operator.cloud.front.intercept = intercept


def test_a_server_that_is_started_at_the_last_moment_is_not_stopped(operator):
    on_action(operator, "lock", lambda: operator.act("off", "os-start", "ACTIVE"))
    ran = operator.apply()
    assert (ran.status, operator.attempts(), state(operator, "off")) == (
        1,
        0,
        ("a", "ACTIVE", False),
    )
    assert "it is no longer stopped" in ran.err
    assert (operator.apply().status, state(operator, "off")) == (0, ("b", "ACTIVE", False))
    [record] = operator.cloud.api.api_get("/os-migrations").body["migrations"]
    assert record["migration_type"] == "live-migration"


def test_the_owner_cannot_start_it_between_the_last_look_and_the_request(operator):
    locked = []
    on_action(operator, "migrate", lambda: locked.append(operator.server("off")["locked"]))
    assert (operator.apply().status, locked, operator.server("off")["locked"]) == (0, [True], False)


def test_a_lock_that_the_owner_takes_during_the_migration_stays(operator):
    on_action(operator, "confirmResize", lambda: operator.act("off", "lock"))
    assert (operator.apply().status, state(operator, "off")) == (0, ("b", "SHUTOFF", True))


def test_a_guest_that_runs_although_nova_has_it_as_stopped_is_left_alone(operator):
    operator.cloud.drivers["a"].instances[operator.ids["off"]].state = 1
    ran = operator.apply()
    assert (ran.status, operator.attempts(), "its guest runs on a" in ran.err) == (1, 0, True)


def test_it_is_not_begun_while_the_sources_hypervisor_is_dead(operator):
    driver = operator.cloud.drivers["a"]
    driver.get_info = driver.migrate_disk_and_power_off = raising(exception.HypervisorUnavailable())
    ran = operator.apply()
    assert (ran.status, state(operator, "off"), operator.lessons()) == (
        1,
        ("a", "SHUTOFF", False),
        [],
    )
    assert "the hypervisor of the source, a, does not answer" in ran.err


def test_it_is_not_begun_while_the_destinations_hypervisor_is_dead(operator):
    operator.boot("there", "b")
    driver = operator.cloud.drivers["b"]
    driver.get_info = driver.finish_migration = raising(exception.HypervisorUnavailable())
    ran = operator.apply()
    assert (ran.status, state(operator, "off")) == (1, ("a", "SHUTOFF", False))
    assert "the hypervisor of the destination, b, does not answer" in ran.err


def test_a_short_outage_of_the_api_is_not_blamed_on_the_hypervisor(operator):
    outages = [webob.exc.HTTPServiceUnavailable()]
    operator.cloud.front.intercept = lambda request: (
        outages.pop() if outages and request.path.endswith("/diagnostics") else None
    )
    assert (operator.apply().status, outages) == (0, [])


@pytest.mark.parametrize(("after", "status", "host"), [("lock", 1, "a"), ("note", 0, "b")])
def test_another_run_that_takes_this_one_for_killed_does_no_harm(
    operator, monkeypatch, after, status, host
):
    send, pending = api.Api.request, [{"lock": "lock", "note": "set_metadata"}[after]]

    def request(self, service, method, path, body=None, version=None):
        reply = send(self, service, method, path, body, version)
        if pending and pending[0] in (body or ()):
            pending.clear()
            in_flight.follow_up(api.Api("nova"))
        return reply

    monkeypatch.setattr(api.Api, "request", request)
    assert (operator.apply().status, state(operator, "off")) == (status, (host, "SHUTOFF", False))
    operator.assert_nothing_leaked()


def test_disks_that_cannot_be_copied_bar_no_live_migration(operator):
    no_ssh = exception.InstanceFaultRollback(exception.ResizeError(reason="no ssh"))
    operator.cloud.drivers["a"].migrate_disk_and_power_off = raising(no_ssh)
    ran = operator.apply()
    assert (ran.status, state(operator, "off")) == (1, ("a", "SHUTOFF", False))
    assert (operator.lessons(), "no ssh" in ran.err) == (["stopped-server"], True)
    assert "could not be migrated" in operator.snapshot().err
    operator.act("off", "os-start", "ACTIVE")
    operator.snapshot()
    assert operator.rows("vms")["off"]["movable"] == "true"


def test_a_cold_migration_that_ends_in_error_halts_the_others(operator):
    operator.cloud.drivers["b"].finish_migration = raising(RuntimeError("no Neutron"))
    ran = operator.apply("--keep-going")
    assert (ran.status, "halted" in ran.err) == (1, True)


def test_a_request_that_nova_turns_away_leaves_no_lock(operator):
    on_action(operator, "migrate", webob.exc.HTTPForbidden)
    assert (operator.apply().status, state(operator, "off")) == (1, ("a", "SHUTOFF", False))


def test_someone_elses_cold_migration_is_not_confirmed(operator):
    operator.act("off", "migrate", "VERIFY_RESIZE", {"host": "b"})
    assert (operator.apply().status, state(operator, "off")) == (1, ("b", "VERIFY_RESIZE", False))


def test_a_plan_that_does_not_allow_it_moves_no_stopped_server(operator):
    operator.write_plan("off a b", emptied="a")
    assert (operator.apply().status, operator.attempts()) == (1, 0)
