"""The lock, on a file and on a stand-in for a server. Time passes only when a test says so."""

import threading
import types

import pytest
import tooz

from vbp_scheduler.errors import BadInput
from vbp_scheduler.optimization.service import lock

URL = "redis://127.0.0.1"


class Server:
    """Both tooz's coordinator and its lock. As with etcd, it may not say who the owner is."""

    def __init__(self):
        self.now, self.expiry_s, self.is_up, self.is_ours = 0.0, 30, True, None

    def sleep(self, seconds):
        self.now += seconds

    def heartbeat(self):
        if not self.is_up:
            raise LookupError("a client's own kind of error")
        return self.expiry_s

    def is_still_owner(self):
        if self.is_ours is None:
            raise tooz.NotImplemented
        return self.is_ours

    def get_lock(self, name):
        return self

    def acquire(self, blocking):
        return bool(self.heartbeat())

    def start(self, start_heart=False):
        self.heartbeat()

    release = stop = heartbeat


class Steps(threading.Event):
    """An event whose waits never time out. A test lets the waiting thread go on, step by step."""

    def __init__(self):
        super().__init__()
        self._turns, self.waiter = threading.Semaphore(0), None
        self.has_paused = threading.Semaphore(0)

    def wait(self, timeout=None):
        self.waiter = threading.current_thread()
        self.has_paused.release()
        self._turns.acquire()
        return self.is_set()

    def set(self):
        super().set()
        self._turns.release()

    def step(self):
        """Return when the thread waits again, or has ended."""
        self._turns.release()
        while not self.has_paused.acquire(timeout=0.01) and self.waiter.is_alive():
            pass


@pytest.fixture
def server(monkeypatch):
    made = Server()
    monkeypatch.setattr(lock.coordination, "get_coordinator", lambda *_: made)
    clock = types.SimpleNamespace(monotonic=lambda: made.now, sleep=made.sleep)
    monkeypatch.setattr(lock, "time", clock)
    made.events = []

    def new_event():
        made.events.append(Steps())
        return made.events[-1]

    threads = types.SimpleNamespace(Event=new_event, Thread=threading.Thread)
    monkeypatch.setattr(lock, "threading", threads)
    return made


@pytest.fixture
def held(server, monkeypatch):
    with monkeypatch.context() as patch, lock.Lock(URL, "cloud") as made:
        patch.setattr(lock.time, "sleep", lambda seconds: None)
        assert made.take()
        server.events[0].has_paused.acquire()
        yield made


def after(seconds, server, held):
    """Let time pass until the next renewal."""
    server.sleep(seconds)
    server.events[0].step()
    return held.is_held()


def test_a_file_is_locked_for_each_cloud_until_the_end(tmp_path):
    url = f"file://{tmp_path}"
    with lock.Lock(url, "cloud") as second:
        with lock.Lock(url, "cloud") as first, lock.Lock(url, "another") as third:
            assert (first.take(), second.take(), third.take()) == (True, False, True)
            assert (first.is_held(), second.is_held()) == (True, False)
        assert second.take() and not first.is_held()


def test_a_short_outage_is_ridden_out_and_a_long_one_ends_the_hold_for_good(server, held):
    server.is_up = False
    assert after(10, server, held)
    server.is_up = True
    assert after(1, server, held) and after(10, server, held)
    server.is_up = False
    assert not after(16, server, held)
    server.is_up = True
    assert not after(1, server, held)


def test_a_copy_that_stood_still_has_lost_the_lock_even_if_the_server_does_not_say_so(server, held):
    assert not after(31, server, held)


def test_a_lock_that_the_server_has_given_away_is_lost_at_once(server, held):
    server.is_ours = False
    assert not after(1, server, held)


def test_a_new_holder_waits_until_the_last_one_must_have_stopped(server, held, monkeypatch):
    monkeypatch.setattr(lock.time, "sleep", server.sleep)
    with lock.Lock(URL, "cloud") as second:  # the server has restarted, and forgotten the first
        assert second.take() and not held.is_held()


def test_the_end_does_not_wait_for_a_server_that_hangs(server):
    may_answer, has_answered = threading.Event(), threading.Event()

    def stop():
        may_answer.wait(30)  # so that a lock that does wait fails the test, and does not hang it
        has_answered.set()

    with lock.Lock(URL, "cloud", release_timeout_s=0):
        server.stop = stop
    assert not has_answered.is_set()
    may_answer.set()


@pytest.mark.parametrize("fault", [{"is_up": False}, {"expiry_s": None}])
def test_a_server_that_is_down_or_has_no_leases_is_refused(server, fault):
    vars(server).update(fault)
    with pytest.raises(BadInput, match="lock_url"):
        lock.Lock(URL, "cloud")
