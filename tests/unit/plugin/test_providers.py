from tests.unit.plugin.fakes import summary
from vbp_scheduler.plugin.sources import provider_cache, providers


def test_a_host_is_the_sum_of_its_tree_and_in_use_by_any_class():
    summaries = {
        "b": summary("b", VCPU=(8, 12)),  # over capacity
        "a": summary("a", VCPU=(8, 0)),
        "gpu-0": summary("a", VGPU=(2, 0)),
        "gpu-1": summary("a", VGPU=(2, 0)),
        "nic": summary("a", NET_BW_EGR_KILOBIT_PER_SEC=(1000, 1)),
        "c": summary("c", VCPU=(8, 0)),
    }
    hosts = providers.ProviderTable(summaries, {}, {"VCPU"})
    assert (hosts.keys, hosts.resources) == (
        ["a", "b", "c"],
        ("NET_BW_EGR_KILOBIT_PER_SEC", "VCPU", "VGPU"),
    )
    assert hosts.free.tolist() == [[999, 8, 4], [0, 0, 0], [0, 8, 0]]
    assert hosts.in_use.tolist() == [True, True, False]


def test_a_pool_is_no_host_and_lends_to_those_that_use_it():
    summaries = {
        "diskless": summary("diskless", VCPU=(8, 0)),
        "local": summary("local", DISK_GB=(20, 5)),
        "mixed": summary("mixed", DISK_GB=(20, 5)),
        "pool": summary("pool", [providers.SHARING], DISK_GB=(1000, 300)),
    }
    hosts = providers.ProviderTable(summaries, {}, {"DISK_GB"})
    hosts.add_sharing_providers({"mixed": [{"allocations": {"mixed": {}, "pool": {}}}]})
    assert hosts.free.tolist() == [[1000], [15], [1000]]
    assert hosts.in_use.tolist() == [False, True, True]


def test_a_refresh_tells_a_full_host_from_a_deleted_one(cloud):
    for name in ("full", "deleted", "idle"):
        cloud.add(name)
    known = provider_cache.ProviderCache(refresh_interval=3600)
    known.refresh_if_due(60)
    cloud.add("full", used=(1, 8))
    del cloud.capacity["deleted"]
    known.refresh_if_due(60)
    assert len(known.copy()[0]) == 3  # not due yet

    known._refresh()
    hosts = providers.ProviderTable(*known.copy(), {"MEMORY_MB"})
    assert dict(zip(hosts.keys, hosts.free.tolist())) == {"full": [0], "idle": [8]}
