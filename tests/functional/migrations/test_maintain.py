"""``vbp maintain`` on real Nova. Each command checks that its host is disabled and empty."""

import contextlib
import io
import json
import random
import re
import threading
import uuid

import pytest
from nova import context

from tests.functional import races
from tests.functional.migrations import patching
from tests.functional.migrations.commands import raising, wait_for
from tests.functional.migrations.other_services import OtherServices
from tests.functional.migrations.test_optimize import (
    configure,
    disable,
    disabled,
    optimize,
    switched,
)
from tests.functional.migrations.test_parked_hosts import PARK_ALL, RELEASED_REASON, Hypervisors
from vbp_scheduler.openstack import maintenance_lock
from vbp_scheduler.openstack.api import Api

OURS = "vbp maintain: being patched"


@pytest.fixture
def patch():
    with contextlib.ExitStack() as stack:

        def start(operator):
            patcher = stack.enter_context(patching.Patcher(operator))
            stack.callback(patcher.shutdown)
            return patcher

        yield start


class Killed(BaseException):
    pass


class Killer:
    """Kills a run just after a write, once for each different write. Then no request gets out."""

    def __init__(self, patcher):
        self._patcher, self._front = patcher, patcher.operator.cloud.front
        self.seen, self.finished, self.is_dead = set(), set(), False
        patcher.on_write = self._write

    def _write(self, request):
        if self.is_dead:
            raise Killed
        text = re.sub(r"lock:\w+|\d{4}-\S+Z", "", request.text)
        kind = request.method, re.sub(r"aggregates/\d+", "", request.path), text
        patched = re.findall(r'"patched (\w+)"', text)
        if patched and "before" not in self.seen:  # after the command, which is no write
            self.seen.add("before")
            self._kill()
        reply = request.get_response(self._front.nova)
        for host in patched:
            self._patcher.during[host] = raising(AssertionError("it was finished"))
            self.finished.add(host)
        # The last write ends the run. A kill after it is a kill after the end.
        if kind not in self.seen and request.method != "DELETE":
            self.seen.add(kind)
            self._kill()
        return reply

    def _kill(self):
        self.is_dead = True
        raise Killed


def test_a_run_that_is_killed_after_each_write_ends_while_tenants_come_and_go(operate, patch):
    operator = operate("abc", conf=patching.SILENT)
    for host in "ab":
        operator.boot(f"on-{host}", host, vcpus=2)
    patcher, dice, kills = patch(operator), random.Random(20), 0
    killer = Killer(patcher)
    while True:
        killer.is_dead = False
        try:
            patcher.maintain()
            break
        except Killed:
            kills += 1
        open_hosts = sorted(set("abc") - disabled(operator).keys())
        if kills % 6 == 2:
            operator.boot(f"new-{kills}", dice.choice(open_hosts))
        if kills % 9 == 0:
            operator.delete(dice.choice(sorted(operator.places())))
    assert kills >= 3 * 4 + 2 * 3  # each host has four writes, and each move three
    assert (killer.finished, disabled(operator)) == (set("abc"), {})
    assert operator.notes("vbp-maintenance") == operator.notes("vbp-migrations") == {}
    assert {operator.server(name)["status"] for name in operator.places()} == {"ACTIVE"}
    operator.assert_nothing_leaked()


def test_it_asks_patches_newer_hypervisors_in_and_starts_afresh_next_time(
    operate, patch, monkeypatch
):
    operator = operate("abcd", conf=patching.SILENT)
    for host in "abd":
        operator.boot(f"on-{host}", host, vcpus=3)
    disable(operator, "d", "new fans")
    patcher = patch(operator)

    load = operator.folder / "load.csv"
    load.write_text("time_s,on-a,on-b\n0,1,1\n300,1,0.5\n")

    def upgrade(host):
        load.unlink(missing_ok=True)  # it is read only once
        driver = operator.cloud.drivers[host]
        driver.hardware = type(driver.hardware)(hypervisor_version=2000)
        manager = operator.cloud.services.computes[host].manager
        manager.update_available_resource(context.get_admin_context())

    patcher.during.update({host: lambda host=host: upgrade(host) for host in "abcd"})
    monkeypatch.setattr("sys.stdin", io.StringIO("no\n"))
    ran = operator.vbp("maintain", "--os-cloud=nova", "--run", patcher.command, "--format=json")
    assert sorted(h for wave in json.loads(ran.out)["waves"] for h in wave["hosts"]) == list("abcd")
    assert (ran.status, patcher.ran, operator.attempts()) == (1, [], 0)
    assert operator.cloud.api.api_get("/os-aggregates").body["aggregates"] == []

    assert "Every host is patched" in patcher.maintain("--failures=1", "--load", load).out
    assert (sorted(patcher.ran), disabled(operator)) == (list("abcd"), {"d": "new fans"})
    patcher.maintain("--only=d")
    assert patcher.ran[4:] == ["d"]


def test_a_failed_command_or_a_host_that_does_not_come_back_stops_it_until_it_is_resumed(
    operate, patch
):
    operator = operate("abc", conf=patching.SILENT)
    hypervisors = Hypervisors(operator)
    patcher = patch(operator)
    flags = ["--max-down=1", "--config-file", configure(operator, "wake_timeout = 30")]
    flags += ["--config-file", operator.folder / "more.conf"]
    flags[-1].write_text("[optimize]\nhypervisor_timeout = 5\n")
    patcher.during.default_factory = lambda: lambda: "no space" * (len(patcher.ran) == 2)
    assert "no space" in patcher.maintain(*flags, status=1).err
    first, second = patcher.ran
    assert disabled(operator) == {second: OURS}

    assert "--continue" in patcher.maintain(*flags, command="true", status=1).err
    patcher.during[second] = lambda: patcher.silent.add(second)  # Nova still calls it up
    assert "has not reported" in patcher.maintain(*flags, status=1).err
    patcher.silent.clear()
    patcher.during[second] = lambda: hypervisors.dead.add(second)
    assert "hypervisor does not answer" in patcher.maintain(*flags, status=1).err
    assert disabled(operator) == {second: OURS}

    patcher.during[second] = hypervisors.dead.clear
    patcher.maintain(*flags)
    assert (patcher.ran[:5], len(set(patcher.ran))) == ([first] + [second] * 4, 3)
    assert (len(patcher.ran), disabled(operator)) == (6, {})


def test_a_host_that_fails_after_it_has_come_back_stops_it_too(operate, patch):
    operator = operate("ab", conf=patching.SILENT)
    patcher = patch(operator)
    [service] = operator.cloud.api.get_services(binary="nova-compute", host="a")
    patcher.during["b"] = lambda: disable(operator, "a", "AUTO: Connection to libvirt lost")
    assert "a came back" in patcher.maintain("--max-down=1", status=1).err
    patcher.during.clear()
    operator.cloud.api.put_service(service["id"], {"status": "enabled"})
    patcher.maintain()
    assert patcher.ran == list("aba")


def test_an_abandoned_run_counts_for_nothing_and_its_failed_host_stays_disabled(operate, patch):
    operator = operate("ab", conf=patching.SILENT)
    patcher = patch(operator)
    patcher.during["b"] = lambda: wait_for(lambda: "a" in patcher.ran) or "no space"
    patcher.maintain(status=1)
    ran = operator.vbp("maintain", "--os-cloud=nova", "--abandon", "--yes")
    assert ran.status == 0 and "half patched: b" in ran.err
    patcher.during.clear()
    patcher.maintain()
    assert (sorted(patcher.ran), list(disabled(operator))) == (list("aabb"), ["b"])


def test_a_boot_that_was_scheduled_before_the_host_was_disabled_is_moved_first(operate, patch):
    operator = operate("ab", conf=patching.SILENT)
    patcher, may_claim, chosen = patch(operator), threading.Event(), []
    front = operator.cloud.front
    answer = front.intercept

    def claim_late(providers):
        chosen.extend(host for host, uuid in operator.cloud.uuid.items() if uuid in providers)
        may_claim.wait(600)

    def release_when_asked_about(request):
        if request.path.endswith(f"/servers/{late}"):
            may_claim.set()
        return answer(request)

    with races.before_claims(claim_late):
        [late] = operator.cloud.create(operator.cloud.flavor(1, 512))
        wait_for(lambda: chosen)
        host, front.intercept = chosen[0], release_when_asked_about
        try:
            patcher.maintain(f"--only={host}")
        finally:
            may_claim.set()
        assert operator.cloud.hosts_of([late]) != [host]
    assert (patcher.ran, operator.attempts()) == ([host], 1)


def test_a_server_that_arrives_at_the_last_moment_keeps_the_command_from_running(operate, patch):
    operator = operate("ab", conf=patching.SILENT)
    patcher = patch(operator)

    def arrive(request):
        if "unfinished a" in request.text and not operator.ids:
            [service] = operator.cloud.api.get_services(binary="nova-compute", host="a")
            operator.cloud.api.put_service(service["id"], {"status": "enabled"})
            operator.boot("late", "a")
            disable(operator, "a", OURS)

    patcher.on_write = arrive
    assert "its command is not run, since it has late" in patcher.maintain("--only=a").out
    assert (patcher.ran, operator.places(), disabled(operator)) == (["a"], {"late": "b"}, {})


def test_hosts_that_cannot_be_emptied_are_named_and_the_others_go_on(operate, patch):
    operator = operate("abcdefg", conf=patching.SILENT + "shelved_offload_time = -1\n")
    for name, host in {"stopped": "a", "shelved": "b", "broken": "c", "resized": "d"}.items():
        operator.boot(name, host)
    operator.act("stopped", "os-stop", "SHUTOFF")
    operator.act("shelved", "shelve", "SHELVED")
    operator.act("broken", "os-resetState", "ERROR", {"state": "error"})
    operator.act("resized", "migrate", "VERIFY_RESIZE", {"host": "e"})
    owner = {"project_id": "p", "user_id": "u", "consumer_generation": None}
    allocation = {operator.cloud.uuid["f"]: {"resources": {"VCPU": 1}}}
    operator.cloud.services.placement.put(
        f"/allocations/{uuid.UUID(int=1)}", {"allocations": allocation, **owner}, version="1.28"
    )
    patcher = patch(operator)
    said = patcher.maintain(status=1).err
    assert (patcher.ran, disabled(operator)) == (["g"], {})
    assert re.findall(r"error: (\w) is not patched", said) == list("abcdef")
    assert "--cold-migrate" in said and "placement audit" in said
    patcher.maintain("--cold-migrate", status=1)
    assert patcher.ran == ["g", "a"]


def test_a_damaged_server_stops_it_and_a_refused_move_does_not(operate, patch):
    operator = operate("abc", conf=patching.SILENT)
    operator.boot("web", "a")
    patcher, driver = patch(operator), operator.cloud.drivers["a"]
    driver.live_migration = raising(RuntimeError("the guest was lost"))
    for _ in range(2):
        assert "damaged the server" in patcher.maintain("--only=a", status=1).err
        assert (patcher.ran, disabled(operator), operator.attempts()) == ([], {"a": OURS}, 1)

    del driver.live_migration
    operator.delete("web")
    for leaked, _ in operator.consumers():  # that of the failed migration
        operator.cloud.services.placement.delete(f"/allocations/{leaked}")
    operator.boot("db", "b")
    operator.cloud.drivers["b"].check_can_live_migrate_source = raising(RuntimeError("no"))
    said = patcher.maintain("--continue", status=1).err
    assert (sorted(patcher.ran), disabled(operator)) == (["a", "c"], {})
    assert "b is not patched, since the migration of db has failed 3 times" in said


def test_parked_hosts_are_woken_used_and_patched_and_masakari_sees_no_failure(operate, patch):
    operator = operate("abc", conf=patching.SILENT)
    operator.boot("web", "a")
    others = OtherServices(operator)
    disable(operator, "b", RELEASED_REASON)
    disable(operator, "c", "new fans")
    others.ha["c"]["on_maintenance"] = True
    patcher = patch(operator)
    patcher.during.update({host: lambda host=host: others.notice_failure(host) for host in "abc"})
    patcher.maintain("--config-file", configure(operator, ""))
    assert (sorted(patcher.ran), operator.places()) == (list("abc"), {"web": "b"})
    assert (disabled(operator), others.on_maintenance()) == ({"c": "new fans"}, {"c"})
    assert switched(operator) == ["2: on b"]

    others.is_recovering = True
    assert "Masakari" in patcher.maintain("--only=a", status=1).err
    assert (len(patcher.ran), disabled(operator)) == (3, {"c": "new fans"})


def test_a_live_run_keeps_a_second_run_and_the_service_off_and_a_dead_one_does_not(operate, patch):
    operator = operate("abcd", conf=patching.SILENT)
    for host in "ab":
        operator.boot(f"on-{host}", host)
    disable(operator, "d", "vbp optimize: waking since 2026-01-01T00:00:00Z")
    patcher, api = patch(operator), Api("nova")
    with maintenance_lock.MaintenanceLock(api) as lock:
        lock.take(on_wait=raising(AssertionError))
        assert "another run of vbp maintain is acting" in patcher.maintain(status=1).err
        assert "vbp maintain is acting" in optimize(operator, "--once", conf=PARK_ALL).out
        assert (patcher.ran, operator.attempts(), disabled(operator)) == ([], 0, {})

    maintenance_lock.NOTES.write(api, {"lock:0": "2020-01-01T00:00:00Z process 1 on elsewhere"})
    optimize(operator, "--once", conf=PARK_ALL)
    assert len(disabled(operator)) == 3
