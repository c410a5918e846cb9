"""A host that reports every ten seconds, and that Nova calls up for a minute after a report."""

import math
import types

import pytest

from vbp_scheduler.maintenance.context import Context, RunSettings
from vbp_scheduler.maintenance.health import Health
from vbp_scheduler.openstack.api import time_stamp
from vbp_scheduler.openstack.apply import waiting


def wait(clock, down_s, up_s):
    """The command ends at time 0, and the host is down from ``down_s`` until ``up_s``."""

    def nova(*_, **__):
        last_s = clock.now // 10 * 10
        if down_s <= last_s < up_s:
            last_s = (down_s - 1) // 10 * 10
        state = "up" if clock.now - last_s < 60 else "down"
        service = {"host": "a", "state": state, "forced_down": False}
        return {"services": [{**service, "updated_at": time_stamp(1000 + last_s)}]}

    api = types.SimpleNamespace(nova=nova, newest_compute_version=(2, 68))
    api.without_patience = lambda: api
    settings = RunSettings()
    return waiting.finish(Health(Context(api, settings, None, print)).wait("a", settings.settle_s))


@pytest.mark.parametrize("down_s", [0, 15, 20])
def test_reports_from_before_the_reboot_do_not_count(clock, down_s):
    assert wait(clock, down_s, up_s=300) is None
    assert 300 <= clock.now < 310


def test_a_host_that_does_not_come_back_is_given_up(clock):
    assert wait(clock, 15, up_s=math.inf) == "its nova-compute has not reported for 600 s"


def test_a_host_need_not_go_down(clock):
    assert wait(clock, math.inf, math.inf) is None
    assert clock.now < 40
