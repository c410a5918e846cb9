"""Mixed boots, twenty at a time."""

from tests.cloud import books
from tools.cloud import boots, client, services

# 128 vCPUs and 368 GB, which need three hosts. Nova's defaults would spread them over all eight.
THREE_HOSTS = {"tiny": 4, "small": 4, "medium": 6, "cpu": 5, "ram": 6, "large": 5}


def boot(cloud, load):
    """Return the servers that run, and those that were refused."""
    servers = cloud.boot_many(boots.shuffled(load, seed=0), boots.AT_ONCE)
    books.assert_balanced(cloud)
    running = [server for server in servers if server["status"] == "ACTIVE"]
    return running, [server for server in servers if server not in running]


def test_a_nearly_full_cloud_refuses_only_what_fits_nowhere(new_cloud):
    running, refused = boot(new_cloud, boots.LOADS["nearly full"])
    assert len(client.hosts_of(running)) == 8
    for server in refused:
        demand = f"VCPU:{server['flavor']['vcpus']},MEMORY_MB:{server['flavor']['ram']}"
        with_room = new_cloud.placement("GET", f"/resource_providers?resources={demand}")
        assert not with_room["resource_providers"]


def test_all_boots_succeed_on_at_most_one_host_more_than_they_need(new_cloud):
    running, refused = boot(new_cloud, THREE_HOSTS)
    assert (len(running), refused) == (30, [])
    assert len(client.hosts_of(running)) <= 4


def test_100_boots_all_succeed_on_no_more_hosts_than_stacking_uses(new_cloud):
    running, refused = boot(new_cloud, boots.LOADS["room for all"])
    assert (len(running), refused) == (100, [])
    new_cloud.clear()
    services.restart_scheduler(boots.POLICIES["stacking"])
    stacked, _ = boot(new_cloud, boots.LOADS["room for all"])
    assert len(client.hosts_of(running)) <= len(client.hosts_of(stacked))
