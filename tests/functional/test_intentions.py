"""What tenants, operators and weighers ask for survives packing. Stock Nova is the control."""

import copy
import uuid

import pytest
from nova.scheduler import weights

from tests.functional import log_lines, races
from tests.functional.boots import alike, boot, boot_on, with_both
from tools.nova_in_process import NOVA_RELEASE, bare, direct, with_plugin

GB = 1024
BANDWIDTH = {"NET_BW_IGR_KILOBIT_PER_SEC": 10_000, "NET_BW_EGR_KILOBIT_PER_SEC": 10_000}
NEEDS_28 = pytest.mark.skipif(NOVA_RELEASE < 28, reason="Nova 28 added the weigher")


def hinted(hint, server):
    [follower] = direct.create(2, GB)
    follower.spec.scheduler_hints = {hint: [server.spec.instance_uuid]}
    return follower


@with_both
@pytest.mark.parametrize("stage", ["claimed in Placement", "in its cell", "spawning"])
def test_different_host_holds_while_the_other_server_is_not_built(fleet, scheduler, stage):
    cloud = fleet(scheduler, alike(6))
    worker = bare.new_worker(cloud, cloud.conf)  # it hears of a server only when that is built
    [first] = direct.create(2, GB)
    direct.schedule(worker, [first])
    if stage == "in its cell":
        direct.send(first)
    elif stage == "spawning":
        direct.build(cloud, first)
    [host] = direct.boot(cloud, worker, [hinted("different_host", first)])
    assert host is not None
    if scheduler == "plugin" or stage == "spawning":  # before that, stock Nova leaves it to chance
        assert host != first.selections[0].service_host


def test_different_host_holds_when_both_choose_at_the_same_moment(fleet):
    cloud = fleet("plugin", alike(3))
    [first] = direct.create(2, GB)
    second = hinted("different_host", first)
    races.schedule_at_once(cloud.workers, [[first], [second]])
    assert first.selections[0].service_host != second.selections[0].service_host


@with_both
def test_same_host_wins_over_a_tighter_host(fleet, scheduler):
    cloud = fleet(scheduler, alike(2))
    first = boot_on(cloud, "h1", 2, GB)
    boot_on(cloud, "h0", 14, 63 * GB)
    assert direct.boot(cloud, cloud.workers[0], [hinted("same_host", first)]) == ["h1"]


@with_both
def test_soft_anti_affinity_members_with_a_bandwidth_port_boot_at_once(
    fleet, scheduler, monkeypatch
):
    seen = []
    monkeypatch.setattr(
        "vbp_scheduler.ranking.ranker.Ranker.observe",
        lambda self, flavor, count=1: seen.extend([flavor] * count),
    )
    cloud = fleet(scheduler, alike(4))
    neutron = cloud.services.neutron
    traits = neutron.port_with_resource_request["resource_request"]["required"]
    for name, provider in cloud.uuid.items():
        nic = cloud.placement.add_provider(f"{name}-nic", BANDWIDTH, parent=provider)
        cloud.placement.add_traits(nic, *traits, *bare.OWNER)
    ports = [str(uuid.UUID(int=number)) for number in range(1, 5)]
    for port in ports:
        neutron._ports[port] = {**copy.deepcopy(neutron.port_with_resource_request), "id": port}
    flavor, group = cloud.flavor(1, GB), cloud.group("soft-anti-affinity")
    with cloud.holding() as held:
        servers = [cloud.create(flavor, group=group, networks=[{"port": p}])[0] for p in ports]
    with races.all_choose_before_any_claims(4):
        for release in held:
            release()
        hosts = cloud.hosts_of(servers)
    assert None not in hosts
    if scheduler == "plugin":  # stock Nova leaves it to chance
        assert len(set(hosts)) == 4
        assert [flavor.keys() >= BANDWIDTH.keys() for flavor in seen] == [True] * 4


@with_both
def test_an_affinity_member_can_be_resized_after_others_have_booted(fleet, scheduler):
    cloud = fleet(scheduler, alike(3))
    members = cloud.create(cloud.flavor(2, 8 * GB), count=2, group=cloud.group("affinity"))
    [host] = set(cloud.hosts_of(members))
    others = [boot(cloud, 2, 8 * GB)[0] for _ in range(3)] + boot(cloud, 2, 8 * GB, count=7)
    cloud.api.post_server_action(members[0], {"resize": {"flavorRef": cloud.flavor(2, 10 * GB)}})
    resized = cloud.wait(members[0], ["VERIFY_RESIZE", "ACTIVE"])
    assert (resized["status"], resized["OS-EXT-SRV-ATTR:host"]) == ("VERIFY_RESIZE", host)
    assert scheduler == "stock" or len({host, *others}) == 2


def test_the_room_beside_an_affinity_group_is_used_when_there_is_no_other(fleet):
    cloud = fleet("plugin", alike(2))
    boot(cloud, 4, 16 * GB, group=cloud.group("affinity"))
    assert None not in boot(cloud, 4, 16 * GB, count=7)


def test_an_affinity_group_does_not_start_on_the_gpu_host_for_its_room(fleet):
    cloud = fleet("plugin", {"gpu": {"pci_gpus": 1}, "plain-1": {}, "plain-2": {}})
    for name in ("plain-1", "plain-2"):
        cloud.placement.allocate(cloud.uuid[name], VCPU=2)
    assert boot(cloud, 2, GB, group=cloud.group("affinity")) != ["gpu"]


@NEEDS_28
@with_both
@pytest.mark.parametrize("multiplier", [1, -1])
def test_in_a_rolling_upgrade_boots_go_where_the_version_weigher_sends_them(
    fleet, scheduler, multiplier
):
    liked = {"hypervisor_version": 1000 + multiplier}
    conf = f"hypervisor_version_weight_multiplier = {multiplier}\n"
    cloud = fleet(scheduler, {"used": {}, "liked-1": liked, "liked-2": liked}, conf)
    boot_on(cloud, "used", 8, 32 * GB)
    hosts = boot(cloud, 2, GB) + boot(cloud, 2, GB, count=2)
    assert set(hosts) <= {"liked-1", "liked-2"}
    assert scheduler == "stock" or len(set(hosts)) == 1


@NEEDS_28
def test_plain_servers_stay_off_an_upgraded_gpu_host(fleet):
    upgraded = {"hypervisor_version": 2000, "pci_gpus": 1}
    assert boot(fleet("plugin", {"old": {}, "gpu": upgraded}), 2, GB) == ["old"]


class AvoidsHostA(weights.BaseHostWeigher):
    def _weigh_object(self, host, spec):
        return host.host != "a"


@pytest.mark.parametrize(("overruled", "host"), [("", "b"), ("AvoidsHostA", "a")])
def test_an_operators_own_weigher_comes_first_unless_it_is_overruled(start, overruled, host):
    options = {"overruled_weighers": overruled} if overruled else {}
    conf = with_plugin(**options).replace("all_weighers,", f"all_weighers,{__name__}.AvoidsHostA,")
    cloud = start(hosts="")
    cloud.placement.allocate(bare.add_host(cloud, "a", 8, 8 * GB), VCPU=4)
    bare.add_host(cloud, "b", 8, 8 * GB)
    assert bare.schedule(bare.new_worker(cloud, conf), bare.request(1, GB)) == [host]


@with_both
def test_hosts_on_which_a_broken_image_failed_are_shunned_and_the_log_says_what_to_set(
    fleet, scheduler
):
    cloud = fleet(scheduler, {**alike(3), "empty": {}})
    cloud.add_aggregate("half full", list(alike(3)), availability_zone="used")
    for name in alike(3):
        boot_on(cloud, name, 8, 32 * GB)
        cloud.drivers[name].builds_to_fail = 1
    assert cloud.boot(cloud.flavor(1, GB), availability_zone="used") == [None]
    cloud.services._run_periodics()
    assert boot(cloud, 1, GB) + boot(cloud, 1, GB) == ["empty", "empty"]
    if scheduler == "plugin":
        [line] = [line for line in cloud.log.splitlines() if "passed over" in line]
        assert "h0, h1, h2" in line
        assert "build_failure_weight_multiplier = 0" in line
        advised = bare.new_worker(cloud, cloud.conf + "build_failure_weight_multiplier = 0\n")
        assert direct.boot(cloud, advised, direct.create(8, 32 * GB))[0] in alike(3)


@pytest.mark.parametrize(
    ("costs", "host"),
    [
        ({"a": "3", "b": "2", "c": "4"}, "b"),
        ({"a": "2", "b": "2"}, "c"),
        ({"c": "0.5"}, "c"),
        ({"a": "2", "b": "cheap", "c": "2"}, "b"),
    ],
)
def test_the_cheapest_host_is_opened(start, costs, host):
    cloud = start(hosts="")
    for name in "abc":
        bare.add_host(cloud, name, 8, 8 * GB)
    for name, cost in costs.items():
        cloud.add_aggregate(name, [name], vbp_host_cost=cost)
    assert bare.schedule(bare.new_worker(cloud, with_plugin()), bare.request(2, GB)) == [host]
    assert ("vbp_host_cost is 'cheap'" in cloud.log) == ("cheap" in costs.values())
    assert len(log_lines.plans(cloud)) == 1
