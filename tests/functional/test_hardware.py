"""NUMA cells, huge pages and PCI devices cost no boot. Stock Nova is the control in each case."""

import collections

import pytest

from tests.functional import log_lines, races
from tests.functional.boots import alike, boot, boot_at_once, boot_on, with_both
from tools.nova_in_process import NOVA_RELEASE, bare, direct, settings

GB = 1024
PINNED, GPU = {"hw:cpu_policy": "dedicated"}, {"pci_passthrough:alias": "gpu:1"}
HUGE_PAGES = {"hw:mem_page_size": "large"}
TWO_CELLS_OF_14 = {"cells": 2, "pcpus": 28}  # Placement has room for three servers of 8; two fit

NEEDS_27 = pytest.mark.skipif(NOVA_RELEASE < 27, reason="it needs what Nova 27 added")


@with_both
@pytest.mark.parametrize("first_gpu_boots", [1, 0])
@pytest.mark.parametrize(
    ("hardware", "specs", "conf"),
    [
        pytest.param({"vgpus": 2}, {"resources:VGPU": "1"}, "", id="vgpu"),
        pytest.param({"pci_gpus": 2}, GPU, "", id="pci"),
        pytest.param({"pci_gpus": 2}, GPU, settings.PCI_IN_PLACEMENT, id="both", marks=NEEDS_27),
    ],
)
def test_plain_servers_stay_off_the_gpu_host(
    fleet, scheduler, first_gpu_boots, hardware, specs, conf
):
    cloud = fleet(scheduler, {"gpu": hardware, "plain-1": {}, "plain-2": {}}, conf)
    with_gpu = [boot(cloud, 4, 16 * GB, specs=specs) for _ in range(first_gpu_boots)]
    plain = [boot(cloud, 4, 16 * GB)[0] for _ in range(6)]
    with_gpu += [boot(cloud, 4, 16 * GB, specs=specs) for _ in range(2 - first_gpu_boots)]
    assert None not in plain
    assert with_gpu == [["gpu"], ["gpu"]]
    if scheduler == "plugin":
        assert plain.count("gpu") <= 2 * first_gpu_boots  # beside the share of the free GPU


def test_plain_servers_spare_pinned_cpus_and_huge_pages_until_other_hosts_are_full(fleet):
    special = {"pinned": TWO_CELLS_OF_14, "pages": {"cells": 1, "huge_pages_mb": 48 * GB}}
    cloud = fleet("plugin", {**special, "plain": {}})
    for name in special:
        cloud.placement.allocate(cloud.uuid[name], VCPU=1)
    assert boot(cloud, 8, 32 * GB, count=2) == ["plain", "plain"]
    assert boot(cloud, 1, GB) != [None]


@with_both
@pytest.mark.parametrize(
    ("hardware", "size", "specs"),
    [
        pytest.param(TWO_CELLS_OF_14, (8, GB), PINNED, id="pinned"),
        pytest.param({"pci_gpus": 2}, (2, GB), GPU, id="gpu"),
        pytest.param({"cells": 2, "huge_pages_mb": 28 * GB}, (2, 8 * GB), HUGE_PAGES, id="pages"),
    ],
)
def test_an_affinity_request_starts_where_all_of_it_really_fits(
    fleet, scheduler, hardware, size, specs
):
    # Stock Nova's PCIWeigher would choose the host that has one GPU left, and fail as well.
    cloud = fleet(scheduler, alike(3, **hardware), "pci_weight_multiplier = 0\n")
    [used] = boot(cloud, *size, specs=specs)
    [host] = set(boot(cloud, *size, specs=specs, count=2, group=cloud.group("affinity")))
    assert host not in (None, used)


@with_both
@pytest.mark.parametrize(
    ("hardware", "count", "size", "specs", "hosts_used"),
    [
        pytest.param(TWO_CELLS_OF_14, 12, (8, GB), PINNED, 6, id="pinned"),
        pytest.param({"pci_gpus": 1}, 8, (2, GB), GPU, 8, id="gpu"),
    ],
)
def test_simultaneous_boots_on_twelve_hosts_all_run(
    fleet, scheduler, hardware, count, size, specs, hosts_used
):
    cloud = fleet(scheduler, alike(12, **hardware))
    servers = boot_at_once(cloud, [direct.create(*size, specs=specs) for _ in range(count)])
    hosts = [server.host for server in servers]
    if scheduler == "plugin":
        assert not any(server.failed_claims for server in servers)
        assert len(set(hosts)) == hosts_used
        assert None not in hosts
    else:  # it escapes by chance and by its alternates, but not always
        assert hosts.count(None) < count / 2


def test_boots_through_the_api_take_the_very_last_devices_without_a_collision(fleet):
    cloud = fleet("plugin", alike(4, pci_gpus=1))
    with races.all_choose_before_any_claims(4):
        servers = [cloud.create(cloud.flavor(2, GB, specs=GPU))[0] for _ in range(4)]
        assert sorted(cloud.hosts_of(servers)) == ["h0", "h1", "h2", "h3"]
    assert "Failed to claim" not in cloud.log


@pytest.mark.parametrize("is_in_its_cell", [False, True])
def test_a_server_that_has_claimed_only_in_placement_holds_its_device(fleet, is_in_its_cell):
    cloud = fleet("plugin", alike(3, pci_gpus=2))
    servers = []
    for number in range(5):
        servers += direct.create(2, GB, specs=GPU)
        direct.schedule(cloud.workers[number % 2], servers[-1:])
        if is_in_its_cell:
            direct.send(servers[-1])
    hosts = [server.selections[0].service_host for server in servers]
    assert hosts[0] == hosts[1] != hosts[2] == hosts[3] != hosts[4] != hosts[0]


def test_a_late_request_takes_the_slot_that_later_ones_have_left_to_it(fleet):
    """The later ones make their host the tightest, and have counted on all of its devices."""
    cloud = fleet("plugin", {"small": {"pci_gpus": 2}, "large": {"pci_gpus": 4}})
    first, second, *later = (direct.create(1, GB, specs=GPU) for _ in range(6))
    for request in later[:3]:
        assert direct.boot(cloud, cloud.workers[0], request) == ["large"]
    servers = boot_at_once(cloud, [later[3], second, first])
    assert [server.host for server in servers] == ["large", "small", "small"]
    assert not any(server.failed_claims for server in servers)


def test_the_alternates_of_simultaneous_boots_are_nobodys_host_or_first_alternate(fleet):
    cloud = fleet("plugin", alike(6, pci_gpus=1))
    requests = [direct.create(2, GB, specs=GPU) for _ in range(2)]
    races.schedule_at_once(cloud.workers, requests)
    named = [each.service_host for [server] in requests for each in server.selections]
    assert sorted(named) == sorted(cloud.uuid)


@NEEDS_27
def test_simultaneous_boots_on_one_host_claim_different_devices_in_placement(fleet):
    cloud = fleet("plugin", alike(2, pci_gpus=2), settings.PCI_IN_PLACEMENT)
    servers = boot_at_once(cloud, [direct.create(2, GB, specs=GPU) for _ in range(4)])
    assert collections.Counter(server.host for server in servers) == {"h0": 2, "h1": 2}
    assert log_lines.failed_claims(cloud) == 0


@NEEDS_27
def test_simultaneous_vgpu_boots_do_not_all_ask_for_a_hosts_first_gpu(fleet):
    cloud = fleet("plugin", alike(2, vgpus=2))
    requests = [direct.create(2, GB, specs={"resources:VGPU": "1"}) for _ in range(4)]
    assert sorted(server.host for server in boot_at_once(cloud, requests)) == [
        "h0",
        "h0",
        "h1",
        "h1",
    ]


@with_both
def test_twelve_pinned_servers_are_evacuated_three_at_a_time(fleet, scheduler):
    """A cell of 10 takes two servers of 4, so a host takes four where Placement says five."""
    hosts = {"dead": {"cells": 2, "pcpus": 48}, **alike(6, cells=2, pcpus=20)}
    # With the I/O weigher, stock Nova's outcome would depend on which evacuation ended first.
    cloud = fleet(scheduler, hosts, "io_ops_weight_multiplier = 0\n")
    servers = [boot_on(cloud, "dead", 4, GB, specs=PINNED).spec.instance_uuid for _ in range(12)]
    cloud.force_down("dead")
    for first in range(0, 12, 3):
        with races.all_choose_before_any_claims(3):
            for server in servers[first : first + 3]:
                cloud.api.post_server_action(server, {"evacuate": {}})
            races.wait_until(lambda: not bare.open_migrations())
    hosts = collections.Counter(cloud.hosts_of(servers))
    assert not hosts.keys() & {None, "dead"}
    assert scheduler == "stock" or list(hosts.values()) == [4, 4, 4]


def test_when_claims_cannot_be_known_nova_spreads(fleet, monkeypatch):
    monkeypatch.setattr("vbp_scheduler.plugin.sources.arrivals.MAX_PENDING", 1)
    cloud = fleet("plugin", alike(2, **TWO_CELLS_OF_14), faults_expected=True)
    assert sorted(boot(cloud, 2, GB, specs=PINNED, count=2)) == ["h0", "h1"]
    assert "leaving the choice to Nova" in log_lines.fallbacks(cloud)[-1]
