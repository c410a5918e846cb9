"""``vbp snapshot`` through openstacksdk, on a fake cloud."""

import csv
import re
import sys

import numpy as np
import pytest

from tests.unit.openstack import fake_cloud
from vbp_scheduler import failover
from vbp_scheduler.cli import main
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.formats import tables
from vbp_scheduler.openstack import api
from vbp_scheduler.openstack.snapshot import take as take_snapshot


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
        ({"status": "SHUTOFF"}, "stopped"),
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
    cloud.polls_per_migration = 10**9
    cloud.start_migration(cloud.add_server("moving", first, vcpus=2), "b")
    hosts, vms = snapshot()
    assert column(hosts, "vcpus") == {"a": "8", "b": "5"}
    assert [
        (name[:15], row["host"], row["vcpus"], row["movable"]) for name, row in vms.items()
    ] == [
        ("allocation on a", "a", "2", "false"),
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


def test_traits_come_from_the_flavor_and_from_the_image(cloud, snapshot):
    roots = [cloud.add_host(name) for name in "ab"]
    cloud.providers[roots[0]]["traits"] = ["AVX", "UNASKED", "COMPUTE_SECURITY_UEFI_SECURE_BOOT"]
    cloud.images["i"] = {"os_secure_boot": "required", "hw_disk_bus": "unheard-of"}
    specs = {"trait:AVX": "required", "trait_X:CUSTOM_OLD": "forbidden"}
    cloud.add_server("picky", roots[0], specs=specs, image={"id": "i"})
    hosts, vms = snapshot()
    assert column(hosts, "traits") == {"a": "AVX COMPUTE_SECURITY_UEFI_SECURE_BOOT", "b": ""}
    assert vms["picky"]["required_traits"] == "AVX !CUSTOM_OLD COMPUTE_SECURITY_UEFI_SECURE_BOOT"


@pytest.fixture
def allowed(snapshot, tmp_path):
    def read():
        snapshot()
        inventory = tables.read(tmp_path / "out/hosts.csv", tmp_path / "out/vms.csv")
        rows, row_of = Cloud(inventory).allowed
        names = np.array(inventory.hosts.names)
        return {vm: "".join(names[row]) for vm, row in zip(inventory.vms.names, rows[row_of])}

    return read


def test_a_server_keeps_its_make_of_host_and_goes_to_no_older_hypervisor(cloud, allowed):
    for name, version, vendor in [("a", 7, "AMD"), ("b", 8, "AMD"), ("c", 8, "Intel")]:
        cloud.add_server(name, cloud.add_host(name))
        cloud.hypervisors[-1].update(hypervisor_version=version, cpu_info={"vendor": vendor})
    cloud.add_server("d", cloud.add_host("d", kind="VMware"))
    assert allowed() == {"a": "ab", "b": "b", "c": "c", "d": "d"}


def test_after_a_failure_a_server_may_restart_on_an_older_hypervisor(cloud):
    for name, version in [("a", 7), ("b", 8)]:
        cloud.add_server(name, cloud.add_host(name))
        cloud.hypervisors[-1].update(hypervisor_version=version)
    assert failover.prove(take_snapshot(api.Api(None)).inventory).holds


def test_capabilities_pools_and_devices_narrow_the_hosts(cloud, allowed):
    roots = [cloud.add_host(name) for name in "abc"]
    for hypervisor in cloud.hypervisors[:2]:
        hypervisor["cpu_info"] = {"features": ["aes", "avx"]}
    cloud.add_server("aes", roots[0], specs={"capabilities:cpu_info:features": "<in> aes"})
    pool = cloud.add_provider(DISK_GB=100)
    cloud.providers[pool]["traits"] = ["MISC_SHARES_VIA_AGGREGATE"]
    for member in (pool, *roots[1:]):
        cloud.providers[member]["aggregates"] = ["ceph"]
    cloud.allocate(cloud.add_server("pooled", roots[1]), pool, DISK_GB=1)
    cloud.add_server("pci", roots[2], specs={"pci_passthrough:alias": "gpu:1"})
    assert allowed() == {"aes": "ab", "pooled": "bc", "pci": "c"}


def test_scheduler_hints_keep_servers_apart_or_in_place(cloud, snapshot):
    root = cloud.add_host("h")
    first, anchor = cloud.add_server("first", root), cloud.add_server("anchor", root)
    cloud.add_server("far", cloud.add_host("i"), scheduler_hints={"different_host": [first]})
    cloud.add_server("near", root, scheduler_hints={"same_host": [anchor]})
    _, vms = snapshot()
    assert {name for name, row in vms.items() if row["movable"] == "false"} == {"anchor", "near"}
    assert {name for name, row in vms.items() if row["policy"]} == {"first", "far"}
    assert vms["first"]["group"] == vms["far"]["group"]


@pytest.mark.parametrize(
    ("specs", "days_ago", "expected"),
    [
        ({}, 6, {"tried": "ab", "neighbour": "ab", "twin": "abc"}),
        ({"hw:numa_nodes": "2"}, 6, {"tried": "ab", "neighbour": "abc", "twin": "ab"}),
        ({}, 8, {"tried": "abc", "neighbour": "abc", "twin": "abc"}),
    ],
)
def test_a_refusal_speaks_for_like_servers_for_a_week(cloud, allowed, specs, days_ago, expected):
    a, b, c = map(cloud.add_host, "abc")
    tried = cloud.add_server("tried", a, specs=specs)
    cloud.add_server("neighbour", a, vcpus=2), cloud.add_server("twin", b, specs=specs)
    notes = {f"{tried}:{c}": f"{fake_cloud.stamp(days_ago)} route {a}", "owner": "ops"}
    cloud.aggregates.append({"name": "vbp-refusals", "uuid": "", "hosts": [], "metadata": notes})
    assert allowed() == expected


def test_a_server_counts_where_it_runs_even_if_its_allocation_is_elsewhere(cloud, snapshot):
    first, second = cloud.add_host("a"), cloud.add_host("b")
    server = cloud.add_server("vm", first, vcpus=2)
    cloud.providers[second]["allocations"][server] = cloud.providers[first]["allocations"].pop(
        server
    )
    hosts, vms = snapshot()
    assert (column(vms, "host"), column(hosts, "vcpus")) == ({"vm": "a"}, {"a": "8", "b": "6"})


GAPS = {
    "no compute service is listed": lambda cloud: cloud.services.pop("a"),
    "no hypervisor is listed": lambda cloud: (cloud.hypervisors.pop(0), cloud.providers.clear()),
    "Placement has no provider": lambda cloud: cloud.providers.clear(),
    "policy hides": lambda cloud: [
        server.pop(fake_cloud.HOST) for server in cloud.servers.values()
    ],
}


@pytest.mark.parametrize("said", GAPS)
def test_lists_that_contradict_each_other_give_no_snapshot(cloud, tmp_path, capsys, said):
    cloud.add_server("vm", cloud.add_host("a")), cloud.add_host("b")
    GAPS[said](cloud)
    assert (main.main(["snapshot", str(tmp_path / "out")]), (tmp_path / "out").exists()) == (
        2,
        False,
    )
    assert said in capsys.readouterr().err


def test_the_history_has_the_servers_that_ran_in_the_period(cloud, tmp_path, capsys):
    root, day = cloud.add_host("h", totals={"VCPU": 8, "MEMORY_MB": 8192, "PCPU": 8}), 86_400
    cloud.add_group("g", "anti-affinity", [])
    pinned = {"specs": {"hw:cpu_policy": "dedicated"}}
    grouped = {"scheduler_hints": {"group": [cloud.groups[0]["id"]]}}
    for name, born, died, fields in [
        ("long gone", 20, 11, {}),
        ("old", 30, None, {}),
        ("ended", 12, 9, pinned),
        ("brief", 3, 3, grouped),
        ("refused", 2, 1, {"OS-SRV-USG:launched_at": None}),
    ]:
        times = dict.fromkeys(("created", "updated"), fake_cloud.stamp(born))
        server = cloud.add_server(name, root, 2, **times, **fields)
        if died:
            cloud.delete(server, at=fake_cloud.stamp(died))
    assert main.main(["snapshot", str(tmp_path), "--history=10"]) == 0
    inventory = tables.read(tmp_path / "hosts.csv", tmp_path / "workload.csv")
    vms = inventory.vms
    assert (vms.names, vms.host.tolist()) == (["old", "ended", "brief"], [-1] * 3)
    assert (vms.start_s.tolist(), vms.lifetime_s.tolist()) == ([0, 0, 7 * day], [np.inf, day, 1])
    assert vms.demand.tolist() == [[2, 1024, 0, 0], [0, 1024, 0, 2], [2, 1024, 0, 0]]
    assert vms.group.tolist() == [-1, -1, 0]
    assert re.search("never ran: +1", capsys.readouterr().out)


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


@pytest.mark.parametrize("days", ["0", "-1", "inf", "nan", "month"])
def test_a_history_needs_a_number_of_days(cloud, tmp_path, capsys, days):
    assert main.main(["snapshot", str(tmp_path), f"--history={days}"]) == 2
    assert f"'{days}' is not a number of days above 0" in capsys.readouterr().err


def add_aggregate(cloud, name, hosts, **metadata):
    cloud.aggregates.append(
        {"uuid": cloud.new_id(), "name": name, "hosts": hosts, "metadata": metadata}
    )


def test_physical_cpus_are_the_shared_threads_without_the_ratio(cloud):
    cloud.add_host("mixed", totals={"VCPU": 16, "PCPU": 8, "reserved": 2, "ratio": 4.0})
    cloud.add_host("pinned", totals={"PCPU": 8})
    assert take_snapshot(api.Api(None)).inventory.hosts.physical_cpus.tolist() == [14, 0]


def test_servers_have_their_project_also_in_the_workload(cloud):
    root = cloud.add_host("h")
    cloud.add_server("a", root, tenant_id="shop", created=fake_cloud.stamp(1))
    cloud.delete(cloud.add_server("b", root, tenant_id="lab"))
    taken = take_snapshot(api.Api(None), history_days=2)
    assert list(taken.inventory.vms.projects) == ["shop"]
    assert list(taken.workload.inventory.vms.projects) == ["shop", "lab"]


def test_a_host_needs_exactly_one_failure_domain(cloud):
    for host in ("comma", "none", "one", "twice", "two"):
        cloud.add_host(host)
    add_aggregate(cloud, "left", ["one", "twice", "two"], rack="r1")
    add_aggregate(cloud, "again", ["twice"], rack=" r1")
    add_aggregate(cloud, "right", ["two"], rack="r2")
    add_aggregate(cloud, "both", ["comma"], rack="r1,r2")
    add_aggregate(cloud, "other", ["none"], row="x")
    taken = take_snapshot(api.Api(None), failure_domain="rack")
    assert taken.inventory.hosts.failure_domains == ["r1,r2", "", "r1", "r1", "r1,r2"]
    without, with_two = taken.warnings
    assert without.startswith("no aggregate gives a rack to none.")
    assert "comma (r1 from aggregate both and r2 from aggregate both), two (r1 " in with_two


@pytest.mark.parametrize("key", ["zone", "availability_zone"])
def test_the_default_zone_is_a_failure_domain_too(cloud, key):
    cloud.add_host("a")
    cloud.add_host("b", zone="east")
    add_aggregate(cloud, "east", ["b"], availability_zone="east")
    hosts = take_snapshot(api.Api(None), failure_domain=key).inventory.hosts
    assert hosts.failure_domains == ["nova", "east"]


def test_a_key_that_no_aggregate_has_is_an_error(cloud, tmp_path, capsys):
    cloud.add_host("h")
    assert main.main(["snapshot", "--failure-domain", "rak", str(tmp_path / "out")]) == 2
    assert "no aggregate gives a rak to h" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
