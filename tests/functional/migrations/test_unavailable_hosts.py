"""Parked hosts, Blazar's hosts and Ironic's nodes, from real Nova to every command."""

import json

import pytest

from tests.functional.migrations.commands import routes, wait_for
from tests.functional.migrations.test_optimize import disable, disabled, optimize, service
from tools.nova_in_process import driver

PARKED = "vbp optimize: parked since 2026-01-01T00:00:00Z"
BLAZAR_AGGREGATES = {
    "freepool": {},
    "lease of hosts": {"availability_zone": "blazar_1234"},
    "lease of instances": {"blazar:owner": "tenant"},
}


def on_tables(operator, command, *flags, vms="vms.csv"):
    tables = ["--hosts", operator.folder / "hosts.csv", "--vms", operator.folder / vms]
    return operator.vbp(command, *tables, *flags)


def test_parked_hosts_are_told_from_broken_ones_and_named_as_the_remedy(operate):
    operator = operate("abcdef")
    operator.boot("x", "a", 6), operator.boot("y", "b", 6)
    disable(operator, "c", PARKED), disable(operator, "d", "new fans")
    disable(operator, "e", "vbp optimize: failed to wake since 2026-01-01T00:00:00Z")
    operator.cloud.force_down("f")

    plan = operator.plan()
    assert (plan["removable_hosts"], plan["parked_hosts"]) == (["d", "e", "f"], ["c"])
    assert "waking the parked host 'c' would leave no host at risk" in plan["warnings"][-1]
    hosts = operator.rows("hosts")
    states = [(hosts[name]["enabled"], hosts[name]["unavailable"]) for name in "bcdef"]
    whys = ("parked", "disabled", "disabled", "down")
    assert states == [("true", ""), *(("false", why) for why in whys)]

    ran = on_tables(operator, "consolidate", "--drain=a", "--failures=0")
    assert ran.status == 1 and "waking the parked host 'c' would let the drain finish" in ran.err
    ran = on_tables(operator, "capacity", "--failures=0", "--format=json")
    [flavor] = json.loads(ran.out)["flavors"]
    assert (flavor["fits"], flavor["fits_with_parked_hosts"]) == (0, 1)


@pytest.mark.parametrize("aggregate", BLAZAR_AGGREGATES)
def test_a_plan_neither_uses_nor_counts_on_blazars_hosts(operate, aggregate):
    operator = operate("abcde")
    # Blazar's zones are meant for empty hosts, so the aggregate comes first.
    operator.cloud.add_aggregate(aggregate, "cde", **BLAZAR_AGGREGATES[aggregate])
    operator.boot("x", "a", 6), operator.boot("y", "b", 6)
    operator.boot("leased", "c"), operator.boot("also leased", "d")
    plan = operator.plan()
    assert (routes(plan), plan["standby_hosts"], plan["removable_hosts"]) == ([], [], [])
    assert plan["hosts_at_risk"] == ["a", "b"]
    plan = operator.plan("--drain=a", "--drain=c", "--cold-migrate", "--move-locked")
    assert plan["moves"] == []
    assert plan["staying"][1]["reason"] == "it is on a host that Blazar governs"
    operator.snapshot("--history=1")
    assert sorted(operator.rows("workload")) == ["x", "y"]


def test_optimize_leaves_blazars_hosts_on_and_wakes_one_that_was_parked(operate):
    operator = operate("abcde")
    operator.cloud.add_aggregate("freepool", "cde")
    operator.boot("x", "a"), operator.boot("y", "a"), operator.boot("leased", "c")
    disable(operator, "e", PARKED)
    conf = "park = true\nspare_hosts = 0\npower_on_command =\npower_off_command ="
    said = optimize(operator, "--once", conf=conf).out
    assert (operator.attempts(), disabled(operator)) == (0, {})
    assert "2 in use, 1 standby" in said


def add_ironic_nodes(operator, monkeypatch, names):
    """Each has one unit of a class of its own, which one server takes whole."""
    report = driver.SizedDriver.get_available_resource

    def as_ironic(self, node):
        return {**report(self, node), **({"hypervisor_type": "ironic"} if node in names else {})}

    monkeypatch.setattr(driver.SizedDriver, "get_available_resource", as_ironic)
    for name in names:
        uuid = operator.cloud.uuid[name] = operator.cloud.add_host(name, 8, 8192)
        operator.cloud.placement.set_inventory(uuid, {"CUSTOM_BAREMETAL": {"total": 1}})


def test_ironic_nodes_are_not_at_risk_nor_to_switch_off(operate, monkeypatch):
    operator = operate("ab")
    add_ironic_nodes(operator, monkeypatch, "mn")
    operator.boot("x", "a")
    operator.boot("metal", "m", specs={"resources:CUSTOM_BAREMETAL": "1"})
    plan = operator.plan()
    assert (plan["hosts_at_risk"], plan["removable_hosts"]) == ([], [])
    assert plan["standby_hosts"] == ["b"]
    assert operator.rows("hosts")["n"]["unavailable"] == "bare-metal"
    counted = json.loads(on_tables(operator, "capacity", "--format=json").out)
    assert (counted["hosts_at_risk"], [f["fits"] for f in counted["flavors"]]) == ([], [7])


def test_ironic_nodes_do_not_keep_the_failover_metric_at_zero(operate, monkeypatch):
    operator = operate("ab")
    add_ironic_nodes(operator, monkeypatch, "mn")
    operator.boot("x", "a")
    operator.boot("metal", "m", specs={"resources:CUSTOM_BAREMETAL": "1"})
    with service(operator, "") as journal:
        wait_for(lambda: "failover_holds" in journal.gauges)
        assert (journal.gauges["failover_holds"], journal.gauges["hosts_at_risk"]) == (1, 0)
