import pytest

from vbp_scheduler.openstack.apply import waiting


class Clock:
    """Stands in for the module ``time``. Time passes only in a sleep, which calls ``on_tick``."""

    def __init__(self):
        self.now, self.on_tick = 0.0, lambda: None

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        self.on_tick()

    def time(self):
        return 1.8e9 + self.now


@pytest.fixture
def clock(monkeypatch):
    made = Clock()
    monkeypatch.setattr(waiting, "time", made)
    return made
