"""Capacity, use and demand are Placement's, in every resource class."""

import collections

import pytest
from nova.tests import fixtures as nova_fixtures

from tests.functional import log_lines
from tools.nova_in_process import NOVA_RELEASE, bare, with_plugin

GB = 1024


@pytest.fixture
def fleet(start):
    """Three hosts without compute services, and a function that schedules on them."""
    cloud = start(hosts="")
    cloud.uuid = {name: bare.add_host(cloud, name, 16, 64 * GB) for name in "abc"}
    worker = bare.new_worker(cloud, with_plugin())
    cloud.schedule = lambda *args, **kwargs: bare.schedule(worker, bare.request(*args, **kwargs))
    return cloud


def counts(hosts):
    return sorted(collections.Counter(hosts).values())


def test_volume_backed_servers_take_no_local_disk(start):
    cloud = start(hosts="")
    for name in "ab":
        cloud.add_host(name, 8, 8 * GB, disk_gb=20)
    volume = {"boot_index": 0, "source_type": "image", "destination_type": "volume"}
    volume.update(uuid=cloud.IMAGE, volume_size=100)
    with cloud.holding():  # stop before the builds, which the volume fixture cannot serve
        servers = cloud.create(
            cloud.flavor(1, GB, disk_gb=100), count=5, imageRef="", block_device_mapping_v2=[volume]
        )
    assert counts(bare.schedule(cloud.scheduler.manager, bare.stored(servers))) == [5]
    assert log_lines.plans(cloud)[0]["hosts_opened"] == "1"


def test_a_volume_backed_server_joins_a_host_with_less_disk_than_its_flavor(start):
    cloud = start(hosts="b")
    cloud.placement.allocate(cloud.add_host("a", 8, 8 * GB, disk_gb=20), VCPU=1)
    volume = {"boot_index": 0, "source_type": "volume", "destination_type": "volume"}
    volume.update(uuid=nova_fixtures.CinderFixture.IMAGE_BACKED_VOL)
    flavor = cloud.flavor(1, GB, disk_gb=100)
    assert cloud.boot(flavor, imageRef="", block_device_mapping_v2=[volume]) == ["a"]


def test_bare_metal_nodes_behind_one_service_host_are_told_apart(start):
    cloud = start(hosts="")
    bare.add_service(cloud, "ironic")
    for number in range(10):
        bare.add_node(cloud, "ironic", f"node-{number}", {"CUSTOM_GOLD": 1})
    specs = {f"resources:{name}": "0" for name in ("VCPU", "MEMORY_MB", "DISK_GB")}
    specs["resources:CUSTOM_GOLD"] = "1"
    requests = [bare.request(8, GB, specs=specs) for _ in range(5)]
    for request in requests:
        bare.record(request)
    worker = bare.new_worker(cloud, with_plugin())
    assert len({bare.schedule(worker, request)[0] for request in requests}) == 5
    assert log_lines.plans(cloud)[0]["hosts_opened"] == "5"
    assert log_lines.failed_claims(cloud) == 0


@pytest.mark.parametrize(
    ("name", "specs"),
    [("PCPU", {"hw:cpu_policy": "dedicated"}), ("CUSTOM_X", {"resources:CUSTOM_X": "2"})],
)
def test_pinned_cpus_and_custom_classes_are_dimensions(fleet, name, specs):
    for provider in fleet.uuid.values():
        fleet.placement.set_inventory(provider, {name: 4})
    fleet.placement.allocate(fleet.uuid["b"], **{name: 2})  # so b is in use, in this class only
    hosts = fleet.schedule(2, GB, count=3, specs=specs)
    assert (hosts.count("b"), counts(hosts)) == (1, [1, 2])
    assert fleet.placement.usages(fleet.uuid["b"])[name] == 4
    assert log_lines.failed_claims(fleet) == 0


def test_pinned_cpus_are_charged_as_vcpus_where_no_host_reports_pcpus(fleet):
    fleet.services.flags(disable_fallback_pcpu_query=False, group="workarounds")
    assert counts(fleet.schedule(8, GB, count=4, specs={"hw:cpu_policy": "dedicated"})) == [2, 2]
    assert log_lines.plans(fleet)[0]["hosts_opened"] == "2"


@pytest.mark.skipif(NOVA_RELEASE < 27, reason="filters see allocation candidates from Nova 27")
def test_vgpus_on_child_providers_are_all_used_before_another_host(fleet):
    """Nova alone would claim a host's first GPU again and again."""
    for host, provider in fleet.uuid.items():
        for number in range(2):
            fleet.placement.add_provider(f"{host}-gpu{number}", {"VGPU": 2}, parent=provider)
    assert counts(fleet.schedule(1, GB, count=5, specs={"resources:VGPU": "1"})) == [1, 4]
    assert log_lines.failed_claims(fleet) == 0


def test_disk_from_a_sharing_provider_is_not_charged_to_the_host(start):
    cloud = start(hosts="")
    hosts = {}
    for name in "abc":
        bare.add_service(cloud, name)
        hosts[name] = bare.add_node(cloud, name, name, {"VCPU": 8, "MEMORY_MB": 8 * GB})
    pool = cloud.placement.add_provider("pool", {"DISK_GB": 1000})
    cloud.placement.share(pool, list(hosts.values()))
    cloud.placement.allocate(pool, DISK_GB=100)  # which puts no host in use
    worker = bare.new_worker(cloud, with_plugin())
    assert counts(bare.schedule(worker, bare.request(2, GB, disk_gb=200, count=4))) == [4]
    assert log_lines.plans(cloud)[0]["hosts_opened"] == "1"
    assert cloud.placement.usages(pool) == {"DISK_GB": 900}


def test_16_cpus_with_2_reserved_at_ratio_4_hold_56(fleet):
    for provider in fleet.uuid.values():
        cpus = {"total": 16, "reserved": 2, "allocation_ratio": 4.0}
        fleet.placement.set_inventory(provider, {"VCPU": cpus})
    assert counts(fleet.schedule(8, GB, count=8)) == [1, 7]
    assert log_lines.plans(fleet)[0]["hosts_opened"] == "2"
    assert log_lines.failed_claims(fleet) == 0


def test_a_host_over_capacity_breaks_nothing(fleet):
    fleet.placement.allocate(fleet.uuid["a"], VCPU=16)
    fleet.placement.set_inventory(fleet.uuid["a"], {"VCPU": {"total": 16, "allocation_ratio": 0.5}})
    [host] = set(fleet.schedule(2, GB, count=3))
    assert host != "a"
