"""``vbp snapshot`` through openstacksdk, on a fake cloud."""

import csv
import sys

import pytest

from tests.unit.openstack import fake_cloud
from vbp_scheduler.cli import main
from vbp_scheduler.formats import tables


@pytest.fixture
def snapshot(cloud, tmp_path):
    """Return both tables' rows by name, once the project's own reader has accepted them."""

    def take():
        assert main.main(["snapshot", str(tmp_path / "out")]) == 0
        paths = [tmp_path / "out" / name for name in ("hosts.csv", "vms.csv")]
        tables.read(*paths)
        assert not cloud.posted
        rows = [csv.DictReader(path.read_text("utf-8-sig").splitlines()) for path in paths]
        return [{row["name"]: row for row in table} for table in rows]

    return take


def column(rows, name):
    return {key: row[name] for key, row in rows.items()}


@pytest.mark.parametrize("count", [4, 5])
def test_every_page_of_hosts_servers_and_groups_is_read(cloud, snapshot, count):
    for k in range(count):
        server = cloud.add_server(f"vm{k}", cloud.add_host(f"h{k}", zone=f"z{k}"))
        cloud.add_group(f"g{k}", "anti-affinity", [server], max_server_per_host=k + 2)
    hosts, vms = snapshot()
    assert column(hosts, "zone") == {f"h{k}": f"z{k}" for k in range(count)}
    keys = ("host", "zone", "group", "max_server_per_host", "movable")
    assert [[row[key] for key in keys] for row in vms.values()] == [
        [f"h{k}", f"z{k}", f"g{k}", str(k + 2), "true"] for k in range(count)
    ]


def test_capacity_is_total_less_reserved_times_the_ratio(cloud, snapshot):
    cloud.add_host("h", totals={"VCPU": 16, "reserved": 2, "ratio": 4.0})
    hosts, vms = snapshot()
    assert (hosts["h"]["vcpus"], vms) == ("56", {})


def test_nested_providers_count_for_their_host_and_sharing_ones_for_none(cloud, snapshot):
    root = cloud.add_host("h")
    server = cloud.add_server("vm", root)
    for _ in range(2):
        cloud.allocate(server, cloud.add_provider(root, CUSTOM_X=4), CUSTOM_X=1)
    cloud.allocate(server, cloud.add_provider(DISK_GB=1000), DISK_GB=100)
    hosts, vms = snapshot()
    assert [(row["CUSTOM_X"], row["disk_gb"]) for row in (*hosts.values(), *vms.values())] == [
        ("8", "0"),
        ("2", "0"),
    ]


def test_disabled_and_down_hosts_take_no_vms_and_only_a_down_one_keeps_its_own(cloud, snapshot):
    states = {"disabled": {"status": "disabled"}, "down": {"state": "down"}, "fine": {}}
    for name, state in {**states, "forced": {"forced_down": True}}.items():
        cloud.add_server(name, cloud.add_host(name, **state))
    hosts, vms = snapshot()
    assert [name for name, row in hosts.items() if row["enabled"] == "true"] == ["fine"]
    assert [name for name, row in vms.items() if row["movable"] == "true"] == ["disabled", "fine"]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"status": "SHUTOFF"}, "is SHUTOFF"),
        ({"status": "VERIFY_RESIZE"}, "is VERIFY_RESIZE"),
        ({fake_cloud.TASK: "image_snapshot"}, "is busy"),
        ({"locked": True}, "is locked"),
        ({"specs": {"pci_passthrough:alias": "gpu:1"}}, "PCI device"),
        ({"specs": {"hw:mem_encryption": "True"}}, "encrypted memory"),
    ],
)
def test_a_server_that_cannot_be_live_migrated_stays(cloud, snapshot, capsys, fields, reason):
    root = cloud.add_host("h")
    cloud.add_server("odd", root, **fields)
    cloud.add_server("paused", root, status="PAUSED", specs={"hw:mem_encryption": "false"})
    assert column(snapshot()[1], "movable") == {"odd": "false", "paused": "true"}
    assert reason in capsys.readouterr().err


def test_a_vgpu_and_hard_affinity_tie_a_server_but_soft_affinity_does_not(cloud, snapshot):
    root = cloud.add_host("h")
    cloud.allocate(cloud.add_server("gpu", root), cloud.add_provider(root, VGPU=2), VGPU=1)
    cloud.add_group("a", "affinity", [cloud.add_server("hard", root)])
    cloud.add_group("b", "soft-affinity", [cloud.add_server("soft", root)])
    assert column(snapshot()[1], "movable") == {"gpu": "false", "hard": "false", "soft": "true"}


def test_names_that_could_be_mistaken_carry_their_id(cloud, snapshot):
    root = cloud.add_host("h")
    unclear = {cloud.add_server(name, root): name for name in ("web", "web", "Web", root, "x ")}
    cloud.add_server("db", root)
    for server in list(unclear)[:2]:
        cloud.add_group("same", "anti-affinity", [server])
    _, vms = snapshot()
    assert set(vms) == {"db", *(f"{name.strip()} ({uuid})" for uuid, name in unclear.items())}
    assert len({row["group"] for row in vms.values() if row["group"]}) == 2


def test_leaked_and_migration_allocations_hold_their_room(cloud, snapshot):
    first, second = cloud.add_host("a"), cloud.add_host("b")
    cloud.allocate(cloud.new_id(), second, VCPU=3)
    cloud.start_migration(cloud.add_server("moving", first, vcpus=2), "b")
    _, vms = snapshot()
    assert [
        (name[:15], row["host"], row["vcpus"], row["movable"]) for name, row in vms.items()
    ] == [
        ("allocation on a", "a", "2", "false"),
        ("allocation on b", "b", "3", "false"),
        ("moving", "b", "2", "false"),
    ]


def test_a_server_without_allocation_counts_by_its_flavor_unless_it_has_no_host(cloud, snapshot):
    root = cloud.add_host("h")
    del cloud.providers[root]["allocations"][cloud.add_server("unhealed", root, vcpus=4)]
    cloud.add_server("shelved", None, status="SHELVED_OFFLOADED")
    _, vms = snapshot()
    assert (column(vms, "vcpus"), column(vms, "movable")) == (
        {"unhealed": "4"},
        {"unhealed": "false"},
    )


def test_nodes_behind_one_service_host_are_apart_and_left_alone(cloud, snapshot):
    for node in ("n1", "n2"):
        root = cloud.add_host("conductor", node, "ironic", totals={"CUSTOM_METAL": 1})
    cloud.add_server("vm", root)
    hosts, vms = snapshot()
    assert column(hosts, "enabled") == {"n1": "false", "n2": "false"}
    assert (vms["vm"]["host"], vms["vm"]["movable"]) == ("n2", "false")


def test_a_flavor_with_traits_gets_a_warning(cloud, snapshot, capsys):
    cloud.add_server("picky", cloud.add_host("h"), specs={"trait:CUSTOM_FAST": "required"})
    assert snapshot()[1]["picky"]["movable"] == "true"
    assert "Nova may refuse to move: picky" in capsys.readouterr().err


def test_a_refused_read_gets_one_line_and_keeps_the_old_files(
    cloud, snapshot, requests_mock, tmp_path, capsys
):
    cloud.add_host("h")
    snapshot()
    before = (tmp_path / "out/hosts.csv").read_bytes()
    cloud.add_host("new")
    requests_mock.get(f"{fake_cloud.URL}/compute/os-server-groups", status_code=403)
    assert main.main(["snapshot", str(tmp_path / "out")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "administrator" in line
    assert (tmp_path / "out/hosts.csv").read_bytes() == before


def test_an_unknown_cloud_is_named(cloud, tmp_path, capsys):
    assert main.main(["snapshot", "--os-cloud", "elsewhere", str(tmp_path)]) == 2
    assert "elsewhere" in capsys.readouterr().err


def test_without_openstacksdk_it_says_what_to_install(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "openstack", None)
    assert main.main(["snapshot", str(tmp_path)]) == 2
    assert "pip install openstacksdk" in capsys.readouterr().err
