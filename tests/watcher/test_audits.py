"""These tests need ``make watcher``. They delete the cloud's servers."""

import keystoneauth1.exceptions
import pytest

from tests.cloud import books
from tools.cloud import client, layout, processes
from tools.watcher import audits

STRATEGY = "vector_packing"


@pytest.fixture
def cloud():
    if not processes.family("watcher-api"):
        pytest.exit("Watcher is not up. Run these tests with: make watcher-test", returncode=2)
    admin = client.Client()
    admin.clear()
    return admin


def boot_one_on_each_host(cloud, groups):
    """Return the ids of servers in these groups, or in none."""
    pairs = zip(layout.COMPUTES, groups)
    ids = [cloud.submit("medium", name=host, group=group, host=host) for host, group in pairs]
    assert [cloud.settled(uuid)["status"] for uuid in ids] == ["ACTIVE"] * len(groups)
    return ids


def places(cloud, ids):
    return [cloud.settled(uuid)[client.HOST] for uuid in ids]


def servers_of(actions):
    return sorted(action["input_parameters"]["resource_id"] for action in actions)


def test_an_audit_runs_through_to_its_migrations(cloud):
    watcher, apart = audits.Watcher(), cloud.group("anti-affinity")
    ids = boot_one_on_each_host(cloud, [apart, apart, None, None, None])
    plan = watcher.audit(STRATEGY)
    indicators = {found["name"]: found["value"] for found in plan["efficacy_indicators"]}
    assert indicators == {
        "compute_nodes_count": 8,
        "released_compute_nodes_count": 3,
        "instance_migrations_count": 3,
    }
    assert (plan["state"], places(cloud, ids)) == ("RECOMMENDED", layout.COMPUTES[:5])

    assert [action["state"] for action in watcher.carry_out(plan)] == ["SUCCEEDED"] * 3
    after = places(cloud, ids)
    assert len(set(after)) == 2
    assert after[0] != after[1]
    books.assert_balanced(cloud)
    assert watcher.actions(watcher.audit(STRATEGY)) == []


def test_the_scope_is_heeded_and_a_failed_migration_is_not_proposed_again(cloud):
    watcher = audits.Watcher()
    ids = boot_one_on_each_host(cloud, [None] * 4)
    excluded = [{"instances": [{"uuid": ids[0]}]}, {"compute_nodes": [{"name": "compute-2"}]}]
    scope = [{"compute": [{"exclude": excluded}]}]
    plan = watcher.audit(STRATEGY, scope)
    assert servers_of(watcher.actions(plan)) == sorted(ids[2:])

    cloud.nova("POST", f"/servers/{ids[2]}/action", {"os-stop": None})
    cloud.settled(ids[2])
    assert sorted(action["state"] for action in watcher.carry_out(plan)) == ["FAILED", "SUCCEEDED"]
    assert places(cloud, ids) == ["compute-1", "compute-2", "compute-3", "compute-1"]
    cloud.nova("POST", f"/servers/{ids[2]}/action", {"os-start": None})
    assert cloud.settled(ids[2])["status"] == "ACTIVE"
    assert watcher.actions(watcher.audit(STRATEGY, scope)) == []


def test_watcher_refuses_a_bad_parameter(cloud):
    body = {"goal": audits.GOAL, "strategy": STRATEGY, "audit_type": "ONESHOT"}
    with pytest.raises(keystoneauth1.exceptions.BadRequest) as refusal:
        audits.Watcher().request("POST", "/audits", {**body, "parameters": {"failures": -1}})
    assert "minimum" in refusal.value.response.text
