"""The plugin's limits, with its queries on MariaDB and several workers."""

import pytest

from tools.cloud import client, layout, processes, services

# On a busy machine, a read that timed out would turn these into tests of the fallback.
LIMITS = """\
[vbp_scheduler]
read_timeout = 60
time_limit = 60
max_project_share = 0.25
failure_domain = rack
"""


@pytest.fixture
def racks(cloud):
    """Put the hosts in two racks, and return the rack of each."""
    rack_of = {host: f"r{index // 4}" for index, host in enumerate(layout.COMPUTES)}
    paths = {}
    for rack in set(rack_of.values()):
        made = cloud.nova("POST", "/os-aggregates", {"aggregate": {"name": rack}})
        paths[rack] = f"/os-aggregates/{made['aggregate']['id']}"
        cloud.nova("POST", f"{paths[rack]}/action", {"set_metadata": {"metadata": {"rack": rack}}})
    for host, rack in rack_of.items():
        cloud.nova("POST", f"{paths[rack]}/action", {"add_host": {"host": host}})
    services.restart_scheduler(LIMITS)
    log = processes.LogReader("scheduler")
    yield rack_of
    for host, rack in rack_of.items():
        cloud.nova("POST", f"{paths[rack]}/action", {"remove_host": {"host": host}})
    for path in paths.values():
        cloud.nova("DELETE", path)
    assert not log.find("vbp fallback")


def test_a_group_spans_the_racks_and_a_project_four_hosts(cloud, racks):
    group = cloud.group("anti-affinity")
    members = [cloud.boot("tiny", group=group) for _ in range(2)]
    assert {racks[host] for host in client.hosts_of(members)} == {"r0", "r1"}
    others = [cloud.boot("tiny") for _ in range(6)]
    assert sorted(client.hosts_of(members + others).values()) == [2, 2, 2, 2]
