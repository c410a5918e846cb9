"""``vbp simulate`` predicts what real Nova does with the same hosts and requests."""

import json

import numpy as np
import pytest

from tools.nova_in_process import DEFAULTS, STACKING, direct, with_plugin
from vbp_scheduler.cli import main

CONFS = {"vbp": with_plugin(), "nova-spread": DEFAULTS, "nova-stack": STACKING}
DISK_GB = 1000
HOSTS = [(32, 128)] * 2 + [(32, 64)] * 3 + [(16, 64)] * 3 + [(8, 16)] * 6
FLAVORS = [(1, 2), (2, 4), (2, 8), (4, 8), (4, 16), (8, 16), (8, 32)]
SINGLES = [FLAVORS[i] for i in np.random.default_rng(1).integers(0, len(FLAVORS), 20)]
DELETED = range(0, len(SINGLES), 4)
BURST = [(2, 4), (16, 32), (4, 16), (16, 64)]


def simulate(folder, capsys, policy):
    """The singles come a second apart. At 100 s some are deleted, and the burst comes."""
    hosts, vms = folder / "hosts.csv", folder / "vms.csv"
    hosts.write_text("vcpus,ram_gb,disk_gb\n" + "".join(f"{c},{r},{DISK_GB}\n" for c, r in HOSTS))
    rows = [f"{c},{r},1,{i},{100 - i if i in DELETED else ''}," for i, (c, r) in enumerate(SINGLES)]
    rows += [f"{c},{r},1,100,,last" for c, r in BURST]
    vms.write_text("\n".join(["vcpus,ram_gb,disk_gb,start_s,lifetime_s,burst", *rows]))
    main.main(f"simulate --hosts {hosts} --vms {vms} --policy {policy} --format json".split())
    result = json.loads(capsys.readouterr().out)
    return result["hosts_used"], result["unplaced"]


def boot(cloud):
    for number, (vcpus, ram_gb) in enumerate(HOSTS):
        cloud.add_host(f"host-{number}", vcpus, ram_gb * 1024, DISK_GB)
    scheduler, servers = cloud.scheduler.manager, []
    for vcpus, ram_gb in SINGLES:
        servers += direct.create(vcpus, ram_gb * 1024, 1)
        direct.boot(cloud, scheduler, servers[-1:])
    hosts = [server.host for server in servers]
    for index in DELETED:
        direct.delete(cloud, servers[index])
    later = [host for index, host in enumerate(hosts) if index not in DELETED]
    for request in [direct.create(vcpus, ram_gb * 1024, 1) for vcpus, ram_gb in BURST]:
        later += direct.boot(cloud, scheduler, request)
    return max(len(set(each) - {None}) for each in (hosts, later)), later.count(None)


@pytest.mark.parametrize("policy", CONFS)
def test_peak_is_within_one_host_of_real_nova_with_the_same_refusals(
    policy, start, tmp_path, capsys
):
    peak, refused = simulate(tmp_path, capsys, policy)
    real_peak, really_refused = boot(start(hosts=(), conf=CONFS[policy]))
    assert abs(peak - real_peak) <= 1
    assert refused == really_refused


def test_the_workload_tells_the_policies_apart(tmp_path, capsys):
    """Otherwise a simulator that ran the wrong policy would pass the test above."""
    results = [simulate(tmp_path, capsys, policy) for policy in CONFS]
    for index, (peak, refused) in enumerate(results):
        for other_peak, other_refused in results[:index]:
            assert abs(peak - other_peak) > 2 or refused != other_refused
