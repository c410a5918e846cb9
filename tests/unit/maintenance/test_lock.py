"""The lock in Nova, beside runs on other machines."""

import pytest

from vbp_scheduler.openstack import maintenance_lock
from vbp_scheduler.openstack.api import ApiOutage, time_stamp
from vbp_scheduler.openstack.maintenance_lock import TERM_S, Locked, MaintenanceLock


class Nova:
    def __init__(self, clock):
        self.notes, self.is_up, self.before_write, self._clock = {}, True, lambda: None, clock

    def without_patience(self):
        return self

    def aggregates(self):
        if not self.is_up:
            raise ApiOutage("no answer")
        return [{"id": 1, "name": "vbp-maintenance", "metadata": self.notes}]

    def request(self, service, method, path, body):
        self.before_write()
        merged = {**self.notes, **body["set_metadata"]["metadata"]}
        self.notes = {key: text for key, text in merged.items() if text}

    def renew_other(self):
        self.notes["lock:other"] = f"{time_stamp(self._clock.time())} process 1 on elsewhere"


@pytest.fixture
def nova(clock, monkeypatch):
    monkeypatch.setattr(maintenance_lock, "time", clock)
    return Nova(clock)


@pytest.fixture
def lock(nova):
    with MaintenanceLock(nova) as made:
        yield made


def test_a_dead_run_is_waited_for_for_one_term(nova, lock, clock):
    nova.renew_other()
    assert maintenance_lock.running(nova.aggregates())
    clock.on_tick = lambda: seen.append(maintenance_lock.running(nova.aggregates()))
    seen = []
    lock.take(print)
    assert TERM_S < clock.now < TERM_S + 10 and seen[-1] is None
    assert lock.is_held() and "lock:other" not in nova.notes


def test_a_run_that_renews_its_note_keeps_the_lock(nova, lock, clock):
    nova.renew_other()
    clock.on_tick = nova.renew_other
    with pytest.raises(Locked, match="process 1 on elsewhere"):
        lock.take(print)
    assert list(nova.notes) == ["lock:other"]


def test_a_run_that_starts_at_the_same_moment_as_another_withdraws(nova):
    nova.before_write = nova.renew_other
    with pytest.raises(Locked), MaintenanceLock(nova) as lock:
        lock.take(print)
    assert list(nova.notes) == ["lock:other"]


def test_the_lock_is_not_trusted_for_a_whole_term_but_is_kept_if_nobody_took_it(nova, lock, clock):
    lock.take(print)
    nova.is_up = False
    clock.sleep(TERM_S - 1)
    assert not lock.is_held()
    with pytest.raises(ApiOutage):
        lock.require()
    nova.is_up = True
    lock.require()
    assert lock.is_held()


@pytest.mark.parametrize("moment", ["before the renewal", "within the renewal"])
def test_a_lock_that_another_run_has_taken_is_lost_for_good(nova, lock, clock, moment):
    def take_over():
        nova.notes.clear()
        nova.renew_other()

    lock.take(print)
    clock.sleep(TERM_S + 1)
    if moment == "before the renewal":
        take_over()
    nova.before_write = take_over
    for _ in range(2):
        with pytest.raises(Locked, match="lost"):
            lock.require()
        nova.notes.pop("lock:other", None)
