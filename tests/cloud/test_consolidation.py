"""Snapshot, consolidate and apply together."""

import contextlib
import csv
import json

import pytest

from tests.cloud import books
from tools.cloud import client, layout, services


@contextlib.contextmanager
def short_pages():
    services.restart_api("nova", "[api]\nmax_limit = 3\n")
    try:
        yield
    finally:
        services.restart_api("nova")


@pytest.fixture
def scattered(usual_scheduler, cloud):
    """Seven servers on seven hosts. The stopped one and the one in affinity cannot move."""
    demo = client.Client("vbp-demo")
    groups = {f"unused-{k}": cloud.group("soft-affinity", f"unused-{k}") for k in range(2)}
    groups["near"] = cloud.group("affinity", "near")
    groups["apart"] = demo.group("anti-affinity", "apart", max_server_per_host=2)
    wanted = [(cloud, "stopped", None), (cloud, "tied", "near"), (cloud, "db", None)]
    wanted += [(demo, "web", "apart")] * 3 + [(cloud, "cache", None)]
    ids = []
    for host, (owner, name, group) in zip(layout.COMPUTES, wanted):
        cloud.only_enable([host])
        ids.append(owner.submit("medium", name=name, group=groups.get(group)))
        cloud.settled(ids[-1])
    cloud.nova("POST", f"/servers/{ids[0]}/action", {"os-stop": None})
    cloud.settled(ids[0])
    cloud.only_enable(layout.COMPUTES[:-1])
    return ids


def rows(path):
    return {row["name"]: row for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())}


def test_a_scattered_cloud_is_consolidated(scattered, cloud, run, tmp_path):
    def places():
        return [cloud.server(uuid)[client.HOST] for uuid in scattered]

    def apply(*flags, typed=""):
        return run("vbp", "apply", plan_file, "--os-cloud", layout.CLOUD_NAME, *flags, typed=typed)

    before, plan_file = places(), tmp_path / "plan.json"
    with short_pages():
        assert run("vbp", "snapshot", "--os-cloud", layout.CLOUD_NAME, tmp_path).returncode == 0
    hosts, vms = rows(tmp_path / "hosts.csv"), rows(tmp_path / "vms.csv")
    assert [row["enabled"] for row in hosts.values()] == ["true"] * 7 + ["false"]
    assert {(row["vcpus"], row["ram_mb"]) for row in hosts.values()} == {("48", "131072")}
    assert [row["host"] for row in vms.values()] == before
    assert [name for name, row in vms.items() if row["movable"] == "false"] == ["stopped", "tied"]
    web = vms[f"web ({scattered[3]})"]
    assert (web["group"], web["max_server_per_host"], web["zone"]) == ("apart", "2", "nova")

    tables = ["--hosts", tmp_path / "hosts.csv", "--vms", tmp_path / "vms.csv"]
    plan_file.write_text(run("vbp", "consolidate", *tables, "--format", "json").stdout)
    plan = json.loads(plan_file.read_text())
    assert (plan["hosts_used"], len(plan["moves"])) == (2, 5)
    assert (apply(typed="n\n").returncode, places()) == (1, before)

    # Someone pauses the work by locking the third server to move.
    third = scattered[list(vms).index(plan["moves"][2]["vm"])]
    cloud.nova("POST", f"/servers/{third}/action", {"lock": None})
    stopped = apply(typed="y\n")
    assert stopped.returncode == 1
    assert "2 of 5 moves done" in stopped.stdout
    cloud.nova("POST", f"/servers/{third}/action", {"unlock": None})
    assert apply("--yes").returncode == 0
    assert places() == [entry["host"] for entry in plan["assignment"]]
    assert "Nothing to do" in apply().stdout

    def refusal(uuid, destination):
        source = cloud.server(uuid)[client.HOST]
        move = {"vm": uuid, "source": source, "destination": destination}
        plan_file.write_text(json.dumps({"moves": [move]}))
        result, server = apply("--yes"), cloud.server(uuid)
        assert (result.returncode, server["status"], server[client.HOST]) == (1, "ACTIVE", source)
        return result.stderr

    webs = dict(zip(scattered[3:6], places()[3:6]))
    alone, _, paired = sorted(webs, key=lambda uuid: list(webs.values()).count(webs[uuid]))
    assert "the anti-affinity group apart allows no more" in refusal(alone, webs[paired])
    # Had the move been forced, the server would have left its affinity group's host.
    assert "The scheduler did not accept" in refusal(scattered[1], before[0])
    books.assert_balanced(cloud)
