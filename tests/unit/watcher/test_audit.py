"""The strategy's decisions, on a fake Nova and without Watcher."""

import collections
import itertools
import subprocess
import sys
from importlib import metadata

import pytest

from vbp_scheduler.openstack import api, snapshot
from vbp_scheduler.watcher import audit


@pytest.fixture
def hosts(cloud):
    return {name: cloud.add_host(name) for name in "abcd"}


@pytest.fixture
def propose(cloud, hosts):
    def propose(without=(), **parameters):
        scope = audit.Scope(set(hosts.values()) - set(without), set(cloud.servers) - set(without))
        return audit.propose(snapshot.take(api.Api(None)), scope, parameters)

    return propose


def routes(proposal):
    actions = proposal.migrations.values()
    return sorted((a["resource_name"], a["source_node"], a["destination_node"]) for a in actions)


def test_an_action_names_the_server_by_id_and_the_hosts_by_their_services(cloud, hosts, propose):
    small = cloud.add_server("web", hosts["a"])
    for _ in range(2):
        cloud.add_server("web", hosts["b"], vcpus=2)
    proposal = propose()
    assert proposal.migrations == {
        small: {
            "migration_type": "live",
            "source_node": "a",
            "destination_node": "b",
            "resource_name": "web",
        }
    }
    assert proposal.indicators == {
        "compute_nodes_count": 4,
        "released_compute_nodes_count": 1,
        "instance_migrations_count": 1,
    }
    assert "from 2 to 1" in proposal.summary
    assert not proposal.warnings


@pytest.mark.parametrize("policy", ["anti-affinity", "soft-anti-affinity"])
def test_server_groups_are_read_from_nova(cloud, hosts, propose, policy):
    members = [cloud.add_server(name, hosts[name]) for name in "ab"]
    assert len(propose().migrations) == 1
    cloud.add_group("apart", policy, members)
    assert not propose().migrations


def test_hosts_out_of_scope_neither_give_nor_take(cloud, hosts, propose):
    for name in "abbbcc":
        cloud.add_server(name, hosts[name])
    proposal = propose(without=[hosts["b"]])
    assert routes(proposal) == [("a", "a", "c")]
    assert proposal.indicators["compute_nodes_count"] == 3
    assert "b" not in proposal.summary.partition("removable:")[2]


def test_an_excluded_server_stays(cloud, hosts, propose):
    ids = [cloud.add_server(name, hosts[name]) for name in "abb"]
    assert routes(propose(without=ids[:1])) == [("b", "b", "a")] * 2


@pytest.mark.parametrize(
    "fields",
    [
        *({"status": status} for status in ("PAUSED", "SHUTOFF", "SUSPENDED", "RESCUE", "ERROR")),
        {"status": "VERIFY_RESIZE"},
        {"OS-EXT-STS:task_state": "image_uploading"},
        {"OS-EXT-STS:power_state": 4},
        {"locked": True},
        {"tags": ["web", "vbp-exempt"]},
    ],
    ids=str,
)
def test_only_running_idle_servers_that_are_not_exempt_move(cloud, hosts, propose, fields):
    alone, *_ = [cloud.add_server(name, hosts[name]) for name in "abb"]
    assert routes(propose()) == [("a", "a", "b")]
    cloud.servers[alone].update(fields)
    assert routes(propose()) == [("b", "b", "a")] * 2


def test_a_paused_server_is_named(cloud, hosts, propose):
    cloud.add_server("asleep", hosts["a"], status="PAUSED")
    assert propose().warnings == ["paused servers stay, as Watcher cannot move them: asleep"]


def test_an_audit_can_name_another_exempt_tag(cloud, hosts, propose):
    for name in "abb":
        cloud.add_server(name, hosts[name], tags=[f"on-{name}"])
    assert routes(propose(exempt_tag="on-a")) == [("b", "b", "a")] * 2


def test_the_parameters_reach_the_planner(cloud, hosts, propose):
    for name in "abc":
        cloud.add_server(name, hosts[name])
    assert [len(propose(max_moves=n).migrations) for n in range(3)] == [0, 1, 2]
    assert "could be restarted" in propose(failures=4).warnings[0]


def test_any_of_the_moves_fit_without_the_others(cloud, hosts, propose):
    sizes = {"a": (1, 3), "b": (2, 2), "c": (5,), "d": (1, 1, 1)}
    vcpus = {cloud.add_server(h, hosts[h], vcpus=n): n for h in sizes for n in sizes[h]}
    moves = propose(max_moves=9).migrations
    assert len({action["source_node"] for action in moves.values()}) == 2
    for count in range(len(moves) + 1):
        for some in itertools.combinations(moves, count):
            # While a server moves, it has room on both hosts.
            load = collections.Counter({host: sum(each) for host, each in sizes.items()})
            for server in some:
                load[moves[server]["destination_node"]] += vcpus[server]
            assert max(load.values()) <= 8


def test_only_the_entry_point_needs_watcher():
    package = metadata.distribution("vbp-scheduler")
    [entry] = [entry for entry in package.entry_points if entry.group == "watcher_strategies"]
    assert entry.name == "vector_packing"
    assert not [needed for needed in package.requires if "watcher" in needed]
    code = "import sys; sys.modules['watcher'] = None; import vbp_scheduler.watcher.audit"
    subprocess.run([sys.executable, "-c", code], check=True)
