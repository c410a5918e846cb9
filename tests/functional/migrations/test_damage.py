"""Migrations that go wrong on real Nova: who is blamed, and that one damaged server is the last."""

import threading
import types

import keystoneauth1.exceptions
import pytest
from nova import exception

from tests.functional.migrations.commands import raising, wait_for
from vbp_scheduler.openstack.apply import waiting


class SlowCopy:
    """A live migration that outlasts any limit of vbp's, and ends when the test says so.

    After a rollback it raises, as Nova 34's libvirt driver does.
    """

    def __init__(self, operator, host, monkeypatch):
        self._monkeypatch, self._release, self._succeeds = monkeypatch, threading.Event(), False
        self._polled, self.was_aborted = threading.Event(), False
        driver = operator.cloud.drivers[host]
        driver.live_migration, driver.live_migration_abort = self._copy, self._abort
        operator.cloud.front.intercept = self._notice_a_poll
        self._operator, self._clock = operator, waiting.time

    def end(self, succeeds):
        self._monkeypatch.setattr(waiting, "time", self._clock)
        self._succeeds = succeeds
        self._release.set()

    def _notice_a_poll(self, request):
        if request.method == "GET" and not self._polled.is_set() and self._operator.attempts():
            self._polled.set()

    def _abort(self, instance):
        self.was_aborted = True
        self._release.set()

    def _copy(self, context, instance, destination, finish, roll_back, block, data):
        wait_for(self._polled.is_set)
        clock = self._clock
        later = types.SimpleNamespace(monotonic=lambda: clock.monotonic() + 7200, sleep=clock.sleep)
        self._monkeypatch.setattr(waiting, "time", later)
        wait_for(self._release.is_set)
        if self._succeeds:
            return finish(context, instance, destination, block, data)
        roll_back(context, instance, destination, data)
        raise RuntimeError("operation aborted: job 'migration out': canceled by client")


@pytest.fixture
def operator(operate):
    # In one process, all computes share the threads for live migrations.
    operator = operate("abc", conf="[DEFAULT]\nmax_concurrent_live_migrations = 2\n")
    operator.boot("x", "a"), operator.boot("y", "b")
    operator.write_plan("x a c", "y b c", emptied="ab")
    return operator


def test_a_migration_past_the_limit_is_left_to_nova_and_not_planned_again(operator, monkeypatch):
    copy = SlowCopy(operator, "a", monkeypatch)
    ran = operator.apply("--keep-going")
    assert (copy.was_aborted, operator.server("x")["status"]) == (False, "MIGRATING")
    assert (ran.status, operator.places()) == (1, {"x": "a", "y": "c"})
    assert "has not ended after 3600 s (--timeout); Nova goes on" in ran.err
    assert (operator.lessons(), "Emptied: b\n" in ran.out) == (["server"], True)

    copy.end(succeeds=True)  # as with live_migration_timeout_action = force_complete
    assert (operator.apply().status, operator.places()) == (0, {"x": "c", "y": "c"})
    operator.assert_nothing_leaked()
    assert operator.notes("vbp-migrations") == {}
    operator.snapshot()
    assert operator.rows("vms")["x"]["movable"] == "false"


def test_damage_that_comes_after_vbp_has_stopped_waiting_halts_the_next_run(operator, monkeypatch):
    copy = SlowCopy(operator, "a", monkeypatch)
    assert operator.apply().status == 1
    copy.end(succeeds=False)
    operator.cloud.wait(operator.ids["x"], ["ERROR"])
    operator.write_plan("y b c", emptied="b")
    ran = operator.apply()
    assert (ran.status, operator.attempts()) == (1, 1)
    assert f"halted, because one has damaged the server {operator.ids['x']}" in ran.err


def test_the_first_damaged_server_ends_all_migrations_until_the_operator_says_so(operator):
    for host in "ab":
        operator.cloud.drivers[host].post_live_migration = raising(RuntimeError("no Neutron"))
    for _ in range(2):
        ran = operator.apply("--keep-going")
        assert (ran.status, operator.attempts()) == (1, 1)
        assert "go on with --resume" in ran.err
    assert [operator.server(name)["status"] for name in "xy"] == ["ERROR", "ACTIVE"]

    del operator.cloud.drivers["b"].post_live_migration
    operator.write_plan("y b c", emptied="b")
    assert (operator.apply("--resume").status, operator.places()["y"]) == (0, "c")
    assert operator.notes("vbp-migrations") == {}


def test_apply_goes_on_once_the_damaged_server_is_repaired_but_the_halt_stays(operator):
    operator.cloud.drivers["a"].post_live_migration = raising(RuntimeError("no Neutron"))
    assert operator.apply().status == 1
    operator.act("x", "reboot", "ACTIVE", {"type": "HARD"})
    operator.write_plan("y b c", emptied="b")
    ran = operator.apply()
    assert (ran.status, "vbp optimize does not" in ran.err) == (0, True)
    assert list(operator.notes("vbp-migrations")) == [f"damaged:{operator.ids['x']}"]


def roll_back(then_raise=None):
    def copy(context, instance, destination, finish, recover, block, data):
        recover(context, instance, destination, data)
        if then_raise:
            raise exception.MigrationError(reason=then_raise)

    return copy


NO_LIBVIRT = exception.HypervisorUnavailable()
NO_STORAGE = exception.InvalidSharedStorage(path="a", reason="no")
NO_NEUTRON = keystoneauth1.exceptions.ConnectFailure()
BAD_CPU = exception.InvalidCPUInfo(reason="no AVX")
SOURCE_CHECK, DESTINATION_CHECK = (
    "check_can_live_migrate_source",
    "check_can_live_migrate_destination",
)


@pytest.mark.parametrize(
    ("host", "method", "fault", "said", "lessons", "status"),
    [
        ("a", SOURCE_CHECK, raising(NO_LIBVIRT), "lies with the source, a.", [], "ACTIVE"),
        ("a", SOURCE_CHECK, raising(NO_STORAGE), "not on shared storage", ["route"], "ACTIVE"),
        ("c", DESTINATION_CHECK, raising(NO_LIBVIRT), "with the destination, c.", [], "ACTIVE"),
        ("c", DESTINATION_CHECK, raising(BAD_CPU), "no AVX", ["route"], "ACTIVE"),
        ("c", "pre_live_migration", raising(NO_NEUTRON), "such as Neutron", [], "ACTIVE"),
        ("a", "live_migration", roll_back(), "completion_timeout", ["server"], "ACTIVE"),
        ("a", "live_migration", roll_back("aborted"), "completion_timeout", ["server"], "ERROR"),
    ],
)
def test_a_failure_is_blamed_on_its_cause(operator, host, method, fault, said, lessons, status):
    setattr(operator.cloud.drivers[host], method, fault)
    ran = operator.apply()
    assert (ran.status, operator.lessons(), operator.server("x")["status"]) == (1, lessons, status)
    assert said in ran.err
    assert ("halted" in ran.err) == (status == "ERROR")


def test_a_scheduler_that_fails_teaches_nothing_about_hosts(operator):
    operator.cloud.scheduler.manager._select_destinations = raising(RuntimeError("no database"))
    assert (operator.apply().status, operator.lessons()) == (1, [])


def test_no_move_is_tried_from_a_host_that_has_lost_its_hypervisor(operator):
    [service] = operator.cloud.api.get_services(binary="nova-compute", host="a")
    reason = "AUTO: Connection to libvirt lost: 0"
    operator.cloud.api.put_service(service["id"], {"status": "disabled", "disabled_reason": reason})
    ran = operator.apply("--keep-going")
    assert (ran.status, operator.attempts(), operator.lessons()) == (1, 1, [])
    assert "the hypervisor of the source, a, does not answer" in ran.err
