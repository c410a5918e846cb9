"""Parking and waking, on a stand-in for Nova whose host can stay down and whose API can fail."""

import os
import re
import subprocess
import sys
import tempfile
import threading
import types

import pytest

from vbp_scheduler.openstack import occupancy
from vbp_scheduler.openstack.api import ApiOutage, time_stamp
from vbp_scheduler.openstack.power import commands, parked, uptime
from vbp_scheduler.openstack.power.parked import Mark, PowerState
from vbp_scheduler.optimization.service import power_states, waking
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import Settings

NODE = types.SimpleNamespace(service_host="a")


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
        self.journal, self._waiting, self._before = Journal(print), {}, set(threading.enumerate())
        settings = Settings(power_off_command=("off",), power_on_command=("on",))
        self.power = power_states.PowerStates(self, settings, self.journal, lambda: has_lock)
        wait = self.power._workers.wait

        def noted(condition):
            self._waiting[threading.current_thread()] = condition
            wait(condition)
            del self._waiting[threading.current_thread()]

        self.power._workers.wait = noted
        self.check()

    def check(self, seconds=15, times=1):
        for _ in range(times):
            self._settle()
            self.now += seconds
            if self.is_on:
                self.reported_s, self.service["updated_at"] = self.now, time_stamp(self.now)
                if self.audited_s and self.has_libvirt:
                    self.audited_s = self.now
            self.power.forget_finished_work()
            self.power.observe(
                power_states.Observation(self.now, self._checked(), dict(self.placing))
            )
            self.power.resume()
            self._settle()

    def park(self):
        self.power.park(NODE)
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

    def _settle(self):
        def is_at_rest(thread):
            condition = self._waiting.get(thread)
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
    cloud.power.wake("a")
    cloud.check()
    assert changes(cloud) == ["disabled", "off", "disabled", "on", "enabled"]


def test_a_host_that_has_only_just_gone_off_is_not_taken_for_awake(cloud):
    cloud.park()
    cloud.boots = False
    cloud.power.wake("a")
    cloud.check(1, times=3)
    assert cloud.service["status"] == "disabled"


def test_a_host_that_does_not_wake_is_marked_tried_again_and_enabled_if_it_ever_does(cloud):
    cloud.park()
    cloud.check(100)
    cloud.boots = False
    cloud.power.wake("a")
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
    cloud.power.wake("a")
    cloud.check()
    assert cloud.state == "enabled"


def test_a_dead_hypervisor_is_not_counted_on_even_after_a_restart_until_it_answers(cloud):
    cloud.audited_s, cloud.has_libvirt = cloud.now, False
    cloud.park()
    cloud.power.wake("a")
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
    cloud.power.wake("a")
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
        cloud.power.wake("a")
        cloud.check()
    cloud.service.update(taken)
    cloud.placing, cloud.is_on, before = {}, True, changes(cloud)
    cloud.check()
    cloud.power.wake("a")
    cloud.check(1000, times=2)
    assert (changes(cloud), cloud.service["status"]) == (before, "disabled")


def test_a_host_whose_service_was_deleted_is_not_switched_on_again(cloud):
    cloud.park()
    cloud.check(100)
    cloud.boots = False
    cloud.power.wake("a")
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
    cloud.power.wake("a")
    cloud.check()
    assert cloud.is_on or cloud.state != "enabled"
    assert cloud.journal.failures["park"] + cloud.journal.failures["wake"] or step == 11
    cloud.fails_at = None
    cloud.restart()
    cloud.power.wake("a")
    cloud.check(times=2)
    assert (cloud.state, cloud.is_on) == ("enabled", True)


def test_without_the_lock_nothing_is_changed(cloud):
    cloud.restart(has_lock=False)
    cloud.park()
    cloud.service.update(status="disabled", disabled_reason=str(Mark(PowerState.WAKING, cloud.now)))
    cloud.check(times=2)
    assert changes(cloud) == []


def test_a_command_gets_the_name_as_one_argument_and_no_shell(tmp_path):
    script = f"import sys; open({str(tmp_path / 'seen')!r}, 'w').write(repr(sys.argv[1:]))"
    commands.run([sys.executable, "-c", script], "rack 1; echo $HOME", timeout_s=600)
    assert (tmp_path / "seen").read_text() == repr(["rack 1; echo $HOME"])


@pytest.mark.parametrize(
    "command, timeout_s, message",
    [
        (
            [sys.executable, "-c", "exit('no route to the BMC')"],
            600,
            "status 1: no route to the BMC",
        ),
        ([sys.executable, "-c", "import signal; signal.pause()"], 0.1, "had not ended after 0.1 s"),
        (["/no/such/program"], 600, "cannot be run"),
    ],
)
def test_a_command_that_fails_says_why(command, timeout_s, message):
    with pytest.raises(commands.CommandFailed, match=re.escape(message)):
        commands.run(command, "a", timeout_s)


def test_a_full_disk_fails_a_command_like_any_other_fault(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(commands.CommandFailed, match="cannot be run"):
        commands.run(["true"], "a", 600)


def test_a_power_off_is_ended_when_the_lock_is_lost():
    with pytest.raises(commands.CommandFailed, match="lock"):
        commands.run(
            [sys.executable, "-c", "import signal; signal.pause()"], "a", 600, lambda: False
        )


def test_a_power_off_does_not_outlive_a_service_that_is_killed(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    # The command's child holds the pipe open for as long as it lives.
    command = ["sh", "-c", '(echo begun; sleep 600; echo off) > "$0" & wait']
    script = (
        "from vbp_scheduler.openstack.power import commands;"
        f"commands.run({command}, {str(fifo)!r}, 600, lambda: not print(flush=True))"
    )
    service = subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE)
    with service, fifo.open() as said:
        assert said.readline() == "begun\n" and service.stdout.readline()
        service.kill()
        assert said.read() == ""
