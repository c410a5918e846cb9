"""What a command line does while a run is unfinished."""

import pytest

from vbp_scheduler.maintenance import record, resuming
from vbp_scheduler.maintenance.context import Stopped
from vbp_scheduler.openstack.api import time_stamp

SAME = record.fingerprint(["patch", "--all"], ["a", "b"])
SERVICES = {"a": {"id": "1", "host": "a", "status": "enabled"}}


@pytest.fixture
def recorded(clock, monkeypatch):
    monkeypatch.setattr(record, "time", clock)
    begun = time_stamp(clock.time())
    return lambda state: record.Record({"begun": begun, "command line": SAME, "host:1": state})


def test_the_order_of_the_hosts_does_not_matter_and_all_else_does():
    assert record.fingerprint(["patch", "--all"], ["b", "a"]) == SAME
    assert record.fingerprint(["patch", "--all"], ["a"]) != SAME
    assert record.fingerprint(["patch"], ["a", "b"]) != SAME


def test_another_command_line_replaces_a_run_only_if_no_host_is_half_done(recorded):
    assert not resuming.resumes(recorded("patched a"), "another", SERVICES)
    with pytest.raises(Stopped, match="has not finished a"):
        resuming.resumes(recorded("unfinished a"), "another", SERVICES)
    assert resuming.resumes(recorded("unfinished a"), "another", SERVICES, insists=True)


def test_a_run_that_has_stood_still_for_over_a_week_is_not_resumed_unasked(recorded, clock):
    clock.sleep(6 * 86400)
    assert resuming.resumes(recorded("patched a"), SAME, SERVICES)
    clock.sleep(2 * 86400)
    with pytest.raises(Stopped, match="8 days"):
        resuming.resumes(recorded("patched a"), SAME, SERVICES)
