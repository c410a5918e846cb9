"""Parking and waking, on a stand-in for Nova whose host can stay down and whose API can fail."""

import threading
import types

import pytest

from vbp_scheduler.openstack import occupancy
from vbp_scheduler.openstack.api import ApiOutage, time_stamp
from vbp_scheduler.openstack.power import commands, parked, uptime
from vbp_scheduler.openstack.power.parked import Mark, PowerState
from vbp_scheduler.optimization.service import power_states, waking
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.workers import Observation, Workers
from vbp_scheduler.optimization.settings import OptimizeSettings

NODE = types.SimpleNamespace(service_host="a")


class WatchedWorkers(Workers):
    """Shows what each thread waits for, so that a test can tell when all are idle."""

    def __init__(self, *args):
        super().__init__(*args)
        self.waiting_for = {}

    def wait(self, condition):
        self.waiting_for[threading.current_thread()] = condition
        super().wait(condition)
        del self.waiting_for[threading.current_thread()]


class Cloud:
    """One host. Time passes only in ``check``, which returns once the threads are idle."""

    def __init__(self, monkeypatch):
        self.now, self.is_on, self.boots, self.steps = 1e9, True, True, []
        self.placing, self.occupants, self.fails_at = {}, occupancy.Occupants([], [], []), None
        self.reported_s, self.is_deleted = self.now, False
        self.service = {"id": "1", "host": "a", "status": "enabled", "disabled_reason": None}
        self.service.update(forced_down=False, updated_at=time_stamp(self.now))
        self.newest_compute_version, self.notes = (2, 88), {}
        self.has_libvirt, self.audited_s = True, None  # None: the driver gives no uptime
        for module in (power_states, waking):
            monkeypatch.setattr(module, "time", types.SimpleNamespace(time=lambda: self.now))
        monkeypatch.setattr(occupancy, "occupants", lambda *_: self._step("census", self.occupants))
        monkeypatch.setattr(commands, "run", self._power)
        self.power = None
        self.restart()

    def restart(self, has_lock=True):
        if self.power:
            self.power.stop()
        self.journal, self._before = Journal(print), set(threading.enumerate())
        settings = OptimizeSettings(power_off_command=("off",), power_on_command=("on",))
        self._workers = WatchedWorkers(settings, self.journal, lambda: has_lock)
        self.power = power_states.PowerStates(self, settings, self.journal, self._workers)
        self.check()

    def check(self, seconds=15, times=1):
        for _ in range(times):
            self._wait_until_idle()
            self.now += seconds
            if self.is_on:
                self.reported_s, self.service["updated_at"] = self.now, time_stamp(self.now)
                if self.audited_s and self.has_libvirt:
                    self.audited_s = self.now
            self.power.forget_finished_work()
            self.power.observe(Observation(self.now, self._checked(), dict(self.placing)))
            self.power.resume()
            self._wait_until_idle()

    def park(self):
        self.power.park(NODE, "a test")
        self.check(times=2)

    @property
    def state(self):
        mark = parked.mark_of(self.service)
        return mark.state if mark else self.service["status"]

    def nova(self, path, *_, **__):
        if path == "/os-services":
            return self._step("read", {"services": list(self._listed().values())})
        return {"servers": [], "hypervisor": {"uptime": self.audited_s}}

    def pages(self, *_):
        return [{"id": "node", "service": self.service}]

    def migrations(self, **_):
        return []

    def has_service(self, _):
        return False

    def aggregates(self):
        kept = {key: text for key, text in self.notes.items() if text}
        return [{"id": 1, "name": "vbp-parked-hosts", "metadata": kept}]

    def request(self, service, method, path, body):
        if "set_metadata" in body:
            return self.notes.update(body["set_metadata"]["metadata"])
        assert self.is_on or self._shown()["state"] == "down" or not self.boots, "Nova would hang"
        self._step(body["status"])
        self.service.update({"disabled_reason": None, **body}, updated_at=time_stamp(self.now))

    def _power(self, command, host, timeout_s, may_go_on=None):
        self._step(command[0])
        self.is_on = command[0] == "on" and self.boots

    def _checked(self):
        return parked.with_our_reasons(self, self._listed())

    def _listed(self):
        return {} if self.is_deleted else {"a": self._shown()}

    def _shown(self):
        return {**self.service, "state": "up" if self.now - self.reported_s < 60 else "down"}

    def _step(self, name, result=None):
        self.steps.append(name)
        if self.fails_at is not None and len(self.steps) > self.fails_at:
            raise ApiOutage("cut off")
        return result

    def _wait_until_idle(self):
        def is_at_rest(thread):
            condition = self._workers.waiting_for.get(thread)
            return not thread.is_alive() or (condition and not condition())

        while busy := [t for t in set(threading.enumerate()) - self._before if not is_at_rest(t)]:
            busy[0].join(0.001)


@pytest.fixture
def cloud(monkeypatch):
    made = Cloud(monkeypatch)
    yield made
    made.power.stop()


def changes(cloud):
    return [step for step in cloud.steps if step not in ("read", "census")]


def test_a_host_is_disabled_before_it_goes_off_and_enabled_after_it_has_reported(cloud):
    cloud.park()
    assert (cloud.state, cloud.is_on, cloud.power.is_parked("a")) == (
        PowerState.PARKED,
        False,
        True,
    )
    cloud.check(100)
    cloud.power.wake("a", "as a test")
    cloud.check()
    assert changes(cloud) == ["disabled", "off", "disabled", "on", "enabled"]


def test_a_host_that_has_only_just_gone_off_is_not_taken_for_awake(cloud):
    cloud.park()
    cloud.boots = False
    cloud.power.wake("a", "as a test")
    cloud.check(1, times=3)
    assert cloud.service["status"] == "disabled"


def test_a_host_that_does_not_wake_is_marked_tried_again_and_enabled_if_it_ever_does(cloud):
    cloud.park()
    cloud.check(100)
    cloud.boots = False
    cloud.power.wake("a", "as a test")
    cloud.check(400)
    assert (cloud.state, cloud.power.is_on("a")) == (PowerState.WAKING, True)
    cloud.restart()  # which gives it no more time
    cloud.check(200)
    assert (cloud.state, cloud.journal.failures["wake"]) == (PowerState.FAILED, 1)
    assert not cloud.power.is_on("a") and not cloud.power.is_parked("a")
    cloud.boots = True
    cloud.check(400, times=3)
    assert cloud.state == "enabled"


def test_a_host_that_was_off_is_enabled_on_the_audit_of_its_start(cloud):
    cloud.audited_s = cloud.now
    cloud.park()
    cloud.check(100)
    cloud.power.wake("a", "as a test")
    cloud.check()
    assert cloud.state == "enabled"


def test_a_dead_hypervisor_is_not_counted_on_even_after_a_restart_until_it_answers(cloud):
    cloud.audited_s, cloud.has_libvirt = cloud.now, False
    cloud.park()
    cloud.power.wake("a", "as a test")
    cloud.check(times=12)
    for _ in range(2):
        assert (cloud.state, cloud.power.is_on("a")) == (PowerState.FAILED, False)
        cloud.restart()
    cloud.has_libvirt = True
    cloud.check(times=3)
    assert cloud.state == "enabled"


def test_a_host_that_nova_cannot_ask_for_its_uptime_fails_to_wake(cloud, monkeypatch):
    def time_out(*_):
        raise ApiOutage("MessagingTimeout", 500)

    monkeypatch.setattr(uptime.Uptimes, "read", time_out)
    cloud.park()
    cloud.power.wake("a", "as a test")
    cloud.check(times=12)
    assert (cloud.state, cloud.power.is_on("a")) == (PowerState.FAILED, False)


def test_our_reason_is_put_back_on_a_host_that_masakari_saw_go_off(cloud):
    cloud.park()
    cloud.check(100)
    cloud.service["disabled_reason"] = "Masakari detected host failed."
    cloud.restart()
    assert (cloud.state, cloud.is_on, cloud.power.is_parked("a")) == (
        PowerState.PARKED,
        False,
        True,
    )


def test_a_boot_under_way_is_waited_for_and_may_still_take_the_host(cloud):
    cloud.placing = {"server": cloud.now}
    cloud.park()
    assert changes(cloud) == ["disabled"]
    cloud.placing, cloud.occupants = {}, occupancy.Occupants(["server"], [], [])
    cloud.check(times=2)
    assert changes(cloud) == ["disabled", "enabled"]


def test_a_stuck_boot_does_not_keep_a_host_on_for_ever(cloud):
    cloud.placing = {"server": cloud.now}
    cloud.park()
    cloud.check(600)
    assert not cloud.is_on


@pytest.mark.parametrize("held", [([], ["migration"], []), ([], [], ["leak"])])
def test_a_host_with_any_allocation_is_not_switched_off(cloud, held):
    cloud.occupants = occupancy.Occupants(*held)
    cloud.park()
    assert changes(cloud) == ["disabled", "enabled"]


@pytest.mark.parametrize("taken", [{"disabled_reason": "new fans"}, {"forced_down": True}])
@pytest.mark.parametrize("when", ["parking", "parked", "waking"])
def test_a_host_that_someone_else_takes_over_is_left_as_it_is(cloud, when, taken):
    cloud.placing = {"server": cloud.now} if when == "parking" else {}
    cloud.park()
    if when == "waking":
        cloud.check(100)
        cloud.boots = False
        cloud.power.wake("a", "as a test")
        cloud.check()
    cloud.service.update(taken)
    cloud.placing, cloud.is_on, before = {}, True, changes(cloud)
    cloud.check()
    cloud.power.wake("a", "as a test")
    cloud.check(1000, times=2)
    assert (changes(cloud), cloud.service["status"]) == (before, "disabled")


def test_a_host_whose_service_was_deleted_is_not_switched_on_again(cloud):
    cloud.park()
    cloud.check(100)
    cloud.boots = False
    cloud.power.wake("a", "as a test")
    cloud.check(700)
    cloud.is_deleted, before = True, changes(cloud)
    cloud.check(700, times=2)
    assert changes(cloud) == before


def test_a_host_that_is_chosen_twice_is_parked_once(cloud):
    cloud.placing = {"server": cloud.now}
    cloud.park()
    cloud.park()
    cloud.placing = {}
    cloud.check()
    assert changes(cloud) == ["disabled", "off"]


@pytest.mark.parametrize("step", range(12))
def test_cut_off_at_any_step_no_enabled_host_is_off_and_the_next_run_brings_it_back(cloud, step):
    cloud.fails_at = step
    cloud.park()
    cloud.check(100)
    cloud.power.wake("a", "as a test")
    cloud.check()
    assert cloud.is_on or cloud.state != "enabled"
    assert cloud.journal.failures["park"] + cloud.journal.failures["wake"] or step == 11
    cloud.fails_at = None
    cloud.restart()
    cloud.power.wake("a", "as a test")
    cloud.check(times=2)
    assert (cloud.state, cloud.is_on) == ("enabled", True)


def test_without_the_lock_nothing_is_changed(cloud):
    cloud.restart(has_lock=False)
    cloud.park()
    cloud.service.update(status="disabled", disabled_reason=str(Mark(PowerState.WAKING, cloud.now)))
    cloud.check(times=2)
    assert changes(cloud) == []
