"""The loop, on a Nova that answers only in part."""

import itertools
import types

import pytest

from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.optimization.service import loop, monitor
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.settings import OptimizeSettings


class Nova(Api):
    """Host a is parked, and still up. No list of servers succeeds."""

    def __init__(self):
        self.newest_compute_version, self.now, self.has_cell_down = (2, 69), 1e9, False
        self.service = {"id": "1", "host": "a", "state": "up", "forced_down": False}
        reason = "vbp optimize: parked since 2001-01-01T00:00:00Z"
        self.service.update(status="disabled", disabled_reason=reason, updated_at=None)

    def has_service(self, service):
        return False

    def aggregates(self):
        return [{"id": 1, "name": "vbp-parked-hosts", "metadata": {}}]

    def request(self, service, method, path, body=None, version=None):
        if method == "POST":
            return {}
        if method == "PUT":
            return self.service.update(body)
        if not path.startswith("/os-services"):
            raise ApiOutage("the list takes too long", 504)
        unknown = [{"host": "b", "status": "UNKNOWN"}] * (self.has_cell_down and version == "2.69")
        return {"services": [dict(self.service), *unknown]}


def new_loop(nova, has_lock=True):
    return loop.Loop(nova, OptimizeSettings(check_interval=0), Journal(print), lambda: has_lock)


def test_waking_all_wakes_what_it_can_and_does_not_pass_over_a_cell_that_is_down():
    nova = Nova()
    nova.has_cell_down = True
    with pytest.raises(CloudError, match="the cell of b does not answer"):
        new_loop(nova).wake_all()
    assert nova.service["status"] == "enabled"


def test_waking_all_without_the_lock_names_the_hosts_that_are_left():
    assert new_loop(Nova(), has_lock=False).wake_all() == ["a"]


def test_every_host_is_woken_when_the_servers_cannot_be_listed_for_long(monkeypatch):
    nova = Nova()
    monkeypatch.setattr(monitor, "time", types.SimpleNamespace(time=lambda: nova.now))
    start_s, seen, checks = nova.now, [], itertools.count()

    def holds_lock():
        """The run ends when the host is enabled, or else after far too many checks."""
        return nova.service["status"] == "disabled" and next(checks) < 100_000

    class Clocked(Journal):
        """After each of the first two failed checks, 200 s pass."""

        def failed(self, kind, message):
            if kind == "check" and nova.now < start_s + 400:
                seen.append((nova.now - start_s, nova.service["status"]))
                nova.now += 200

    loop.Loop(nova, OptimizeSettings(check_interval=0.001), Clocked(print), holds_lock).run()
    assert seen == [(0, "disabled"), (200, "disabled")]
    assert nova.service["status"] == "enabled"
