"""Boots through the plugin."""

import collections

from tests.libvirt import guests, steps
from tests.libvirt.steps import B
from tools.cloud import client, libvirt_host, processes


def test_seven_guests_fill_one_host_before_they_open_another(cloud):
    log = processes.LogReader("scheduler")
    servers = cloud.boot_many(["guest"] * 7, at_once=3)
    assert client.statuses(servers) == {"ACTIVE": 7}
    assert len(log.find("vbp plan")) >= 7
    for server in servers:
        guests.wait_for_boot(server["id"])
    found = guests.everywhere()
    assert sorted(collections.Counter(guest.host for guest in found.values()).values()) == [1, 6]
    assert {guest.state for guest in found.values()} == {"running"}
    steps.assert_guests(cloud, found)


def test_a_pinned_guest_joins_the_host_in_use_until_its_cpu_is_taken(cloud):
    shared, dedicated = libvirt_host.cpus()
    [plain] = steps.boot(cloud, plain=B)
    first, second = (cloud.boot("pinned")["id"] for _ in range(2))
    found = guests.everywhere()
    assert found[first].host == B != found[second].host
    assert [guests.cpus(uuid) for uuid in (plain, first, second)] == [
        {shared},
        {dedicated},
        {dedicated},
    ]
