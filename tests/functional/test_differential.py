"""On random fleets at up to 70% load, the plugin refuses no more than stock Nova.

VBP_DIFFERENTIAL_SEEDS=100 tries that many fleets, and -s prints each result.
"""

import os
import random

import pytest

from tests.functional.boots import boot_at_once
from tools import random_clouds
from tools.nova_in_process import bare, direct

HOSTS = 8
SEEDS = range(int(os.environ.get("VBP_DIFFERENTIAL_SEEDS", 2)))


def refused(fleet, scheduler, seed):
    draw, cloud, servers = random.Random(seed), fleet(scheduler, {}), []
    hosts = random_clouds.hosts(draw, HOSTS)
    for number, host in enumerate(hosts):
        cloud.add_host(f"h{number}", host.vcpus, host.ram_mb, **host.hardware)
    cloud.workers = [bare.new_worker(cloud, cloud.conf, tracks_instances=False) for _ in range(2)]
    for burst in random_clouds.bursts(draw, hosts):
        requests = [
            direct.create(
                r.vcpus,
                r.ram_mb,
                count=r.count,
                specs=r.specs,
                group=r.policy and cloud.group(r.policy),
            )
            for r in burst
        ]
        draw.shuffle(requests)  # workers do not take them in order of arrival
        servers += boot_at_once(cloud, requests)
    hosts = [server.host for server in servers]
    collisions = sum(server.failed_claims for server in servers)
    print(
        f"seed {seed}, {scheduler}: {len(hosts)} servers, {hosts.count(None)} refused, "
        f"{collisions} failed claims on computes, {len(set(hosts) - {None})} hosts"
    )
    assert len(hosts) >= 2 * HOSTS
    return [(s.spec.vcpus, s.spec.flavor.extra_specs) for s in servers if s.host is None]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_plugin_refuses_no_more_than_stock_nova(fleet, seed):
    by_stock = refused(fleet, "stock", seed)
    by_plugin = refused(fleet, "plugin", seed)
    assert len(by_plugin) <= len(by_stock), (by_plugin, by_stock)
