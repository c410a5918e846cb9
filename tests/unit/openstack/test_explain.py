"""``vbp explain`` with scheduler hints, exemptions, measured load and little failover room."""

import json

import numpy as np
import pytest

from tests.unit.openstack.fake_cloud import NOW_S, stamp
from vbp_scheduler.cli import main
from vbp_scheduler.cloud.cpu_samples import CpuSamples
from vbp_scheduler.prometheus import load
from vbp_scheduler.prometheus.client import PrometheusError

AT_ONCE = "min_vm_age = 0\nmin_saving_time = 0\nmove_pause = 0\n"
MEASURED = f"{AT_ONCE}failures = 0\nprometheus_url = http://127.0.0.1/prometheus\n"


@pytest.fixture
def explain(tmp_path, capsys):
    def answer(server, settings=""):
        conf = tmp_path / "vbp.conf"
        conf.write_text(f"[optimize]\n{settings}")
        assert main.main(["explain", server, f"--config-file={conf}", "--format=json"]) == 0
        return json.loads(capsys.readouterr().out)

    return answer


def add_hosts(cloud, names):
    return [cloud.add_host(name, node=name) for name in names]


def refused(cloud, name, vcpus=1, **hints):
    fault = {"message": "No valid host was found."}
    cloud.add_server(name, None, vcpus, status="ERROR", fault=fault, scheduler_hints=hints)
    return name


def measure(monkeypatch, **cpus):
    def read(access, query, servers, since_s, now_s):
        times_s = (NOW_S // load.STEP_S + np.arange(-287.0, 1)) * load.STEP_S
        samples = np.array([[cpus[each.name]] * len(times_s) for each in servers], np.float32)
        return load.Load([each.id for each in servers], CpuSamples(times_s, samples), ["a test"])

    monkeypatch.setattr(load, "read", read)


def reasons(answer):
    return {"".join(each["hosts"]): each["reason"] for each in answer["refusals"]}


def moves(answer):
    return [(move["vm"], move["destination"]) for move in answer["moves"]]


def test_a_boots_hints_are_named_and_steer_the_remedy(cloud, explain):
    a, b, c = add_hosts(cloud, "abc")
    friend, foe = cloud.add_server("friend", a, 4), cloud.add_server("foe", b)
    cloud.add_server("other", a, 3), cloud.add_server("full", c, 8)
    answer = explain(refused(cloud, "near", 3, same_host=[friend]))
    assert reasons(answer)["bc"] == "the host runs no server that its same_host hint names"
    assert moves(answer) == [("other", "b")]
    assert "tied to another server by a scheduler hint" in explain("friend")["verdict"]

    answer = explain(refused(cloud, "far", 3, different_host=[foe]))
    assert reasons(answer)["b"] == "the host runs a server that its different_host hint names"
    assert moves(answer) == [("other", "b")]


def test_hints_that_leave_no_host_are_not_blamed_on_the_hosts(cloud, explain):
    one, two = (cloud.add_server("web", root) for root in add_hosts(cloud, "ab"))
    for name, hints in (
        ("orphan", {"same_host": [cloud.new_id()]}),
        ("shy", {"different_host": [one, two]}),
    ):
        answer = explain(refused(cloud, name, **hints))
        assert answer["verdict"].endswith("its scheduler hints leave it no host.")
        assert answer["remedy"] == "Boot it with other hints, or with none."
        assert list(reasons(answer)) == ["ab"]


@pytest.mark.parametrize(
    ("tag", "settings"),
    [
        ("vbp-exempt", ""),
        ("keep", "exempt_tag = keep"),
        ("keep", "exempt_servers = db"),
        ("keep", "exempt_projects = ours"),
    ],
)
def test_the_remedy_moves_no_exempt_server_but_says_that_it_would_help(
    cloud, explain, tag, settings
):
    for root in add_hosts(cloud, "ab"):
        cloud.add_server("db", root, 3, tags=[tag])
    answer = explain(refused(cloud, "large", 6), settings)
    assert not moves(answer)
    assert "only if stopped, locked or exempt servers moved: 'db (" in answer["remedy"]


def test_a_destination_that_nova_has_refused_is_named_as_that(cloud, explain):
    a, b, _ = add_hosts(cloud, "abc")
    notes = {f"{cloud.add_server('web', a)}:{b}": f"{stamp(days_ago=1)} route {a}"}
    cloud.aggregates.append({"name": "vbp-refusals", "uuid": "", "hosts": [], "metadata": notes})
    answer = explain("web")
    assert answer["destinations"] == ["c"]
    assert reasons(answer)["b"].startswith("Nova has lately refused to migrate this server")


def test_a_lasting_cause_comes_before_one_that_will_pass(cloud, explain):
    a, _ = add_hosts(cloud, "ab")
    cloud.add_server("young", a), cloud.add_server("locked", a, locked=True)
    assert explain("locked")["next_round"].endswith("since it cannot be migrated.")
    assert explain("young")["next_round"].endswith("since it is younger than min_vm_age.")


def test_measured_load_refuses_hosts_and_is_a_rounds_reason(cloud, explain, monkeypatch):
    a, b, _ = add_hosts(cloud, "abc")
    for name, root in (("busy", a), ("beside", a), ("warm", b)):
        cloud.add_server(name, root, 4)
    measure(monkeypatch, busy=4, beside=3.5, warm=3.5)
    answer = explain("beside", MEASURED)
    assert answer["destinations"] == ["c"]
    assert "CPU load over" in reasons(answer)["b"]
    assert answer["next_round"] == "A round would move it to 'c', since 'a' is over max_load."
    assert "over max_load, but other moves end that" in explain("busy", MEASURED)["next_round"]
    why = explain("warm", MEASURED)["next_round"]
    assert "after the round's moves the other hosts in use lack room" in why

    def fail(*args):
        raise PrometheusError("no answer")

    monkeypatch.setattr(load, "read", fail)
    assert explain("beside", MEASURED)["next_round"].endswith("Prometheus is down or stale.")


def test_a_round_leaves_a_server_whose_move_would_take_the_failover_room(cloud, explain):
    a, b = add_hosts(cloud, "ab")
    cloud.add_server("large", a, 7), cloud.add_server("locked", b, locked=True)
    small = cloud.add_host("c", node="c", totals={"VCPU": 4, "MEMORY_MB": 8192})
    cloud.add_server("lone", small, 2)
    assert explain("lone", AT_ONCE)["next_round"].endswith("room that is kept for failover.")
    assert "would move it to 'b'" in explain("lone", f"{AT_ONCE}failures = 0")["next_round"]
