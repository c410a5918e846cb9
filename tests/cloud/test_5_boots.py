"""Mixed boots, twenty at a time. Last, since clearing the cloud after them takes a while."""

from tests.cloud import books
from tools.cloud import boots


def compare(cloud, figures, load, rival):
    outcomes = []
    for policy in ("plugin", rival):
        cloud.clear()
        outcomes.append(boots.measure(cloud, load, policy))
        if policy == "plugin":
            books.assert_balanced(cloud)
            assert_none_was_refused_with_room_left(cloud, outcomes[0])
    figures.extend(boots.table(outcomes))
    return outcomes


def assert_none_was_refused_with_room_left(cloud, outcome):
    for server in outcome.refused:
        demand = f"VCPU:{server['flavor']['vcpus']},MEMORY_MB:{server['flavor']['ram']}"
        assert not cloud.placement("GET", f"/resource_providers?resources={demand}")[
            "resource_providers"
        ]


def test_a_nearly_full_cloud_refuses_only_what_fits_nowhere(admin, figures):
    plugin, _ = compare(admin, figures, "nearly full", "stock")
    assert plugin.hosts == 8


def test_100_boots_all_succeed_on_no_more_hosts_than_stacking_uses(admin, figures):
    plugin, stacking = compare(admin, figures, "room for all", "stacking")
    assert (len(plugin.servers), plugin.refused) == (100, [])
    assert plugin.hosts <= stacking.hosts
