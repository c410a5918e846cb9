"""Small VMs fill large hosts, which saves hosts, until the large flavors need those."""

import numpy as np
import pytest

from tools.generators.workloads import up_to, workload
from vbp_scheduler.simulation import replay

FLEET = np.array([[64, 256]] * 12 + [[24, 64]] * 48)
SMALL, LARGE = [4, 16], [32, 128]


def arrivals(load, seed=0):
    """Large VMs are a third of the load."""
    is_large = np.random.default_rng(seed).random(1000) < 1 / 17
    return up_to(load, FLEET, np.where(is_large[:, None], LARGE, SMALL))


@pytest.mark.parametrize("seed", range(3))
def test_no_large_vm_is_refused_where_best_fit_refuses_some(seed):
    found = workload(FLEET, arrivals(0.8, seed))
    ours, stacking = replay.run(found, "vbp"), replay.run(found, "nova-stack")
    assert ours.refused == stacking.refused == 0 < replay.run(found, "best-fit").refused


def test_so_too_when_the_small_ones_come_in_batches():
    demand = arrivals(0.8)
    found = workload(FLEET, demand, burst=np.arange(len(demand)) // 12)
    assert replay.run(found, "vbp").refused == 0


def test_an_operator_who_knows_the_peak_keeps_less():
    found = workload(FLEET, arrivals(0.25))
    told = replay.run(found, "vbp", expected_peak_load=0.25)
    assert told.refused == 0
    assert told.peak == replay.run(found, "best-fit").peak < replay.run(found, "vbp").peak


def test_a_cloud_that_does_not_grow_keeps_no_more_than_best_fit():
    """It is 30% full, since each VM stays until 80 more have come."""
    demand = np.vstack([arrivals(0.9, seed) for seed in range(6)])
    times = {"start_s": np.arange(len(demand)) * 1.0, "lifetime_s": np.full(len(demand), 80.0)}
    found = workload(FLEET, demand, **times)
    ours, best_fit = (replay.run(found, name).hosts_by_step[600:] for name in ("vbp", "best-fit"))
    assert ours.mean() <= 1.02 * best_fit.mean()


def test_the_last_large_host_is_kept_for_a_flavor_that_nobody_has_asked_for_yet():
    fleet = [[64, 256]] + [[24, 64]] * 48
    assert replay.run(workload(fleet, [SMALL] * 100 + [LARGE]), "vbp").refused == 0
