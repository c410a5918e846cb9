"""Parked hosts beside dead hypervisors, failed hosts, Masakari and other services, on real Nova."""

import itertools
import json

import pytest
import webob.exc
from nova import context, exception

from tests.functional.migrations.commands import wait_for
from tests.functional.migrations.other_services import OtherServices
from tests.functional.migrations.test_optimize import (
    PARKED,
    REPORTING,
    disable,
    disabled,
    optimize,
    service,
    switched,
)
from vbp_scheduler.openstack import nodes
from vbp_scheduler.openstack.api import Api

PARK_ALL = "park = true\nfailures = 0\nspare_hosts = 0\n"
RELEASED_REASON = "vbp optimize: parked since 2026-01-01T00:00:00Z"
MASAKARI_REASON = "Masakari detected host failed."


def enable(operator, host):
    [record] = operator.cloud.api.get_services(binary="nova-compute", host=host)
    operator.cloud.api.put_service(record["id"], {"status": "enabled"})


def known_as_parked():
    return {node.name for node in nodes.read(Api("nova")) if node.is_parked}


class Hypervisors:
    """As libvirt's driver, each puts its uptime into the resource audit, which fails without it.

    The audit runs whenever a hypervisor is asked for, and not by the clock.
    """

    def __init__(self, operator):
        self.dead, self._cloud, self._minutes = set(), operator.cloud, itertools.count()
        for host, driver in self._cloud.drivers.items():
            driver.get_available_resource = self._with_uptime(driver.get_available_resource)
            self._audit(host)
        self._cloud.front.intercept = self._audit_if_asked

    def _with_uptime(self, read):
        def resources(host):
            if host in self.dead:
                raise exception.HypervisorUnavailable()
            return {**read(host), "stats": {"uptime": f"up {next(self._minutes)} min"}}

        return resources

    def _audit(self, host):
        manager = self._cloud.services.computes[host].manager
        manager.update_available_resource(context.get_admin_context())

    def _audit_if_asked(self, request):
        for host in self._cloud.drivers:
            if request.path.endswith(f"/os-hypervisors/{self._cloud.uuid[host]}"):
                self._audit(host)


def test_a_host_whose_hypervisor_is_dead_is_not_woken_until_it_answers(operate):
    operator = operate("ab", conf=REPORTING)
    hypervisors = Hypervisors(operator)
    disable(operator, "a", RELEASED_REASON)
    hypervisors.dead.add("a")
    ran = optimize(
        operator, "--wake-all", conf="hypervisor_timeout = 1\npower_off_command =", status=1
    )
    assert "a is up, but its hypervisor does not answer" in ran.err
    assert "still disabled: a" in ran.err
    assert (disabled(operator), known_as_parked()) == ({"a": "vbp optimize: failed to wake"}, set())

    hypervisors.dead.clear()
    optimize(operator, "--wake-all")
    assert disabled(operator) == {}


def test_another_host_is_woken_in_place_of_a_standby_host_whose_hypervisor_is_dead(operate):
    operator = operate("abc", conf=REPORTING)
    operator.boot("first", "a", vcpus=6)
    hypervisors = Hypervisors(operator)
    hypervisors.dead.update("bc")
    for host in "bc":
        disable(operator, host, RELEASED_REASON)
    conf = "spare_hosts = 0\nreview_interval = 9000\nhypervisor_timeout = 1\npower_off_command ="
    with service(operator, conf) as journal:
        wait_for(lambda: journal.hosts.get("failed_to_wake") == 2 or journal.switches["woken"])
        assert (journal.hosts["standby"], journal.switches["woken"]) == (0, 0)
        wait_for(lambda: journal.gauges["failover_holds"] == 0)
        hypervisors.dead.remove("c")
        wait_for(lambda: disabled(operator).keys() == {"b"})


@pytest.mark.parametrize("fate", ["dead", "disabled"])
def test_hosts_wake_for_the_servers_of_hosts_that_are_out_of_service(operate, fate):
    operator = operate("abcdef", conf=REPORTING)
    for host in "ab":
        operator.boot(f"on-{host}", host, vcpus=6)
    for host in "def":
        disable(operator, host, RELEASED_REASON)
    for host in "ab":
        operator.cloud.force_down(host) if fate == "dead" else disable(operator, host, "new fans")
    optimize(operator, "--once", conf="spare_hosts = 0")
    # Each server needs a host, and one more is for the next failure.
    assert len(known_as_parked()) == 1


def test_hosts_wake_for_the_servers_of_dead_hosts_without_a_review(operate):
    operator = operate("abcde", conf=REPORTING)
    for host in "ab":
        operator.boot(f"on-{host}", host, vcpus=6)
    for host in "cde":
        disable(operator, host, RELEASED_REASON)
    with service(operator, "failures = 0\nspare_hosts = 0\nreview_interval = 9000") as journal:
        wait_for(lambda: journal.hosts.get("parked") == 3)
        operator.cloud.front.intercept = lambda request: (
            webob.exc.HTTPNotFound() if request.path.endswith("/os-server-groups") else None
        )
        for host in "ab":
            operator.cloud.force_down(host)
        wait_for(lambda: journal.switches["woken"] == 2)


def test_a_host_whose_reason_masakari_has_overwritten_wakes_with_its_ha(operate):
    operator = operate("abc", conf=REPORTING)
    others = OtherServices(operator)
    disable(operator, "a", RELEASED_REASON)
    others.recover("c")  # it has really failed
    optimize(operator, "--once", conf=PARK_ALL)
    for host in "ab":
        others.recover(host)
    assert known_as_parked() == {"a", "b"}

    # Nothing tells c from a host that an earlier release parked, so this is no success.
    ran = optimize(operator, "--wake-all", status=1)
    assert (disabled(operator), others.on_maintenance()) == ({"c": MASAKARI_REASON}, {"c"})
    assert switched(operator) == ["2: on a", "2: on b"]
    assert "Masakari has disabled c" in ran.err


def test_masakari_is_told_before_a_host_goes_off_and_is_asked_again_if_it_refuses(operate):
    operator = operate("a", conf=REPORTING)
    others = OtherServices(operator)
    others.is_recovering = True
    optimize(operator, "--once", conf=PARK_ALL, status=1)
    assert switched(operator) == []
    others.is_recovering = False
    optimize(operator, "--once", conf=PARK_ALL)
    others.notice_failure("a")
    assert (disabled(operator), switched(operator)) == ({"a": PARKED}, ["2: off a"])

    others.is_recovering = True
    assert "on maintenance in Masakari: a" in optimize(operator, "--wake-all", status=1).err
    assert (disabled(operator), others.on_maintenance()) == ({}, {"a"})
    others.is_recovering = False
    optimize(operator, "--wake-all")
    assert others.on_maintenance() == set()


def test_a_host_that_an_operator_has_taken_is_not_taken_back_when_it_fails(operate):
    operator = operate("abc", conf=REPORTING)
    optimize(operator, "--once", conf=PARK_ALL)
    disable(operator, "a", "new fans")
    enable(operator, "b")
    optimize(operator, "--once", conf="failures = 0\nspare_hosts = 0")
    enable(operator, "c")  # no run sees this, but its server shows it
    operator.boot("new", "c")
    for host in "abc":
        disable(operator, host, MASAKARI_REASON)
    assert known_as_parked() == set()
    # Had an earlier release parked them, they would look the same, so this is no success.
    assert "Masakari has disabled a, b, c" in optimize(operator, "--wake-all", status=1).err
    assert (len(disabled(operator)), switched(operator)) == (3, [])


def test_a_host_that_serves_other_hosts_stays_on(operate):
    operator = operate("abcdefg", conf=REPORTING)
    others = OtherServices(operator)
    others.add_agent("a.example.org", "OVN Controller Gateway agent")
    others.add_agent("b", "DHCP agent")
    others.add_agent("c", "L3 agent", agent_mode="dvr_snat")
    others.add_agent("g", "L3 agent", agent_mode="dvr")
    others.add_agent("g", "Open vSwitch agent")
    others.volume_hosts.append("d@lvm")
    others.ha["e"]["reserved"] = True
    disable(operator, "b", RELEASED_REASON)
    script = operator.folder / "may-park"
    script.write_text('#!/bin/sh\n[ "$1" != f ] || { echo "it has OSDs"; exit 1; }\n')
    script.chmod(0o755)
    conf = f"{PARK_ALL}may_park_command = {script}\n"

    said = optimize(operator, "--once", "--dry-run", conf=conf).out
    assert said.count("would be parked") == 1 and "g: would be parked" in said
    ran = optimize(operator, "--once", conf=conf)
    assert (disabled(operator), switched(operator)) == ({"g": PARKED}, ["2: off g", "2: on b"])
    assert "a is never parked: it runs Neutron's OVN Controller Gateway agent" in ran.err
    assert "it has OSDs" in ran.out and "Ceph" not in ran.err

    ran = optimize(operator, "--once", conf=f"{PARK_ALL}ignored_services = DHCP agent")
    assert disabled(operator).keys() == set("bfg") and "Ceph" in ran.err


def test_nothing_is_parked_while_neutron_cannot_be_asked_but_hosts_still_wake(operate):
    operator = operate("abc", conf=REPORTING)
    OtherServices(operator).broken.add("neutron")
    disable(operator, "c", "vbp optimize: waking since 2026-01-01T00:00:00Z")
    assert "no host is parked" in optimize(operator, "--once", conf=PARK_ALL, status=1).err
    assert (disabled(operator), switched(operator)) == ({}, ["2: on c"])


def test_the_service_reads_changed_credentials_and_ends_if_they_are_refused_too(operate):
    operator = operate("a")
    path, accepted, checks = operator.folder / "clouds.yaml", ["admin"], []

    def keystone(request):
        if request.path.endswith("/os-services"):
            checks.append(request.headers["X-Auth-Token"])
            if len(checks) > 100:
                raise KeyboardInterrupt  # the service goes on for ever
            if len(checks) == 5:
                clouds = json.loads(path.read_text())
                accepted[0] = clouds["clouds"]["nova"]["auth"]["token"] = "new"
                path.write_text(json.dumps(clouds))
            if checks.count("new") == 5:
                accepted.clear()
        if request.headers.get("X-Auth-Token", "") not in accepted and "/os-" in request.path:
            return webob.exc.HTTPUnauthorized()

    operator.cloud.front.intercept = keystone
    ran = optimize(operator, conf="check_interval = 0.1", status=2)
    assert checks.count("new") >= 5 and "refuses the credentials" in ran.err
