"""Rebuilds, moves and forced hosts work as they do without the plugin."""

from tests.functional import log_lines

GB = 1024
OTHER_IMAGE = "a2459075-d96c-40d5-893e-577ff92e721c"


def act(cloud, server, action, status="ACTIVE", **fields):
    cloud.api.post_server_action(server, {action: fields or None})
    return cloud.wait(server, [status])["OS-EXT-SRV-ATTR:host"]


def test_one_server_of_a_multi_create_migrates_as_a_batch_of_one(start):
    cloud = start(hosts="")
    for name in "abc":
        cloud.add_host(name, 10, 16 * GB)
    servers = cloud.create(cloud.flavor(1, GB), count=10)
    [source] = set(cloud.hosts_of(servers))
    assert act(cloud, servers[0], "migrate", "VERIFY_RESIZE") != source
    plan = log_lines.plans(cloud)[-1]
    assert (plan["instance"], plan["instances"], plan["batch"]) == (servers[0], "1", "1")


def test_a_rebuild_with_a_new_image_stays_on_its_full_host(start):
    cloud = start()
    [server] = cloud.create(cloud.flavor(8, 8 * GB))
    [host] = cloud.hosts_of([server])
    assert act(cloud, server, "rebuild", imageRef=OTHER_IMAGE) == host
    assert cloud.api.get_server(server)["image"]["id"] == OTHER_IMAGE
    assert len(log_lines.plans(cloud)) == 1


def test_a_resize_stays_on_its_host_while_both_sizes_fit_and_moves_when_not(start):
    cloud = start()
    [server] = cloud.create(cloud.flavor(2, GB))
    [host] = cloud.hosts_of([server])
    assert act(cloud, server, "resize", "VERIFY_RESIZE", flavorRef=cloud.flavor(6, GB)) == host
    act(cloud, server, "confirmResize")
    assert act(cloud, server, "resize", "VERIFY_RESIZE", flavorRef=cloud.flavor(3, GB)) != host


def test_live_migration_and_unshelve_choose_a_host_in_use(start):
    cloud = start(hosts="abc")
    [server] = cloud.create(cloud.flavor(2, GB), host="a")
    cloud.wait(server)
    cloud.placement.allocate(cloud.uuid["c"], VCPU=2)
    assert act(cloud, server, "os-migrateLive", host=None, block_migration="auto") == "c"
    act(cloud, server, "shelve", "SHELVED_OFFLOADED")
    assert act(cloud, server, "unshelve") == "c"


def test_a_forced_or_requested_host_wins_over_packing(start):
    cloud = start(hosts="abc")
    cloud.placement.allocate(cloud.uuid["a"], VCPU=2)
    assert cloud.boot(cloud.flavor(1, GB), availability_zone="nova:b") == ["b"]
    assert cloud.boot(cloud.flavor(1, GB), host="c") == ["c"]
