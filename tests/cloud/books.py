"""Compare Placement's books with the servers that run."""

import collections

from tools.cloud import client, layout


def assert_balanced(cloud):
    """Each running server holds its flavor on its host, nothing else is held, and it all fits."""
    running = [server for server in cloud.servers() if server["status"] != "ERROR"]
    expected = {server["id"]: {server[client.HOST]: _demand(server)} for server in running}
    assert cloud.allocations() == expected
    loads = collections.defaultdict(collections.Counter)
    for server in running:
        loads[server[client.HOST]].update(_demand(server))
    for load in loads.values():
        assert load["VCPU"] <= layout.HOST_VCPUS
        assert load["MEMORY_MB"] <= layout.HOST_RAM_GB * 1024


def _demand(server):
    flavor = server["flavor"]
    return {"VCPU": flavor["vcpus"], "MEMORY_MB": flavor["ram"], "DISK_GB": flavor["disk"]}
