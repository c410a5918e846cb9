"""A resource that cannot run out changes nothing."""

import numpy as np
import pytest

from tests.unit.ranking import batches
from tools.generators.workloads import workload
from vbp_scheduler.ranking import ample
from vbp_scheduler.ranking.prices import mix
from vbp_scheduler.simulation import replay

RNG = np.random.default_rng(0)
HOSTS = np.array([[120, 400], [78, 240], [144, 96], [48, 96]])[RNG.integers(0, 4, 40)]
VMS = np.array([[2, 4], [4, 16], [16, 32], [32, 64], [64, 128]])[RNG.integers(0, 5, 60)]
DISKS = {"equal": np.full(60, 60), "each its own": RNG.integers(10, 100, 60)}


@pytest.mark.parametrize("disks", DISKS.values(), ids=DISKS)
@pytest.mark.parametrize("lifetime_s", [np.inf, 12.0])
def test_a_replay_chooses_the_same_hosts_with_a_disk_that_is_hardly_used(disks, lifetime_s):
    times = {"start_s": np.arange(60.0), "lifetime_s": np.full(60, lifetime_s)}
    capacity = np.column_stack((HOSTS, 10**6 + 10**4 * np.arange(40)))
    with_disk = replay.run(workload(capacity, np.column_stack((VMS, disks)), **times), "vbp")
    without = replay.run(workload(HOSTS, VMS, **times), "vbp")
    assert with_disk.host_of.tolist() == without.host_of.tolist()


@pytest.mark.parametrize(
    ("used", "seen", "pending", "is_ample"),
    [
        ([0, 0, 0], [1, 1, 20], [1, 1, 20], True),
        ([0, 0, 1], [1, 1, 20], [1, 1, 20], False),  # one host has less than twice what it needs
        ([0, 0, 0], [1, 1, 21], [1, 1, 20], False),
        ([0, 0, 0], [1, 1, 20], [1, 1, 300], False),
        ([0, 0, 0], [0, 0, 20], [1, 1, 20], False),  # nothing else stops this flavor
    ],
)
def test_disk_is_left_out_only_if_no_known_flavor_can_use_it_up(used, seen, pending, is_ample):
    history = mix.FlavorHistory()
    for size in ([1, 1, 20], seen):
        history.add(dict(zip(batches.RESOURCES, size)), 1)
    whole = batches.batch([[8, 8, 320]] * 2, [[1, 1, 20], pending], used=[[0, 0, 0], used])
    assert ("DISK_GB" in ample.without_ample_resources(whole, history).hosts.ample) == is_ample
