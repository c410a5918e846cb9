"""``--rearrange`` leaves no host hot that the hosts which it calls removable could relieve."""

import numpy as np
import pytest

from tests.unit.loads import loaded
from tests.unit.migration.test_cpu_load import (
    assert_no_move_passes_the_limit,
    consolidate,
    is_hot,
)


def hot_after_rearranging(inventory):
    plan = consolidate(inventory, rearrange=True, failures=0)
    assert_no_move_passes_the_limit(inventory, plan.moves)
    assert len({move.vm for move in plan.moves}) == len(plan.moves)
    hosts = range(len(inventory.hosts.names))
    return [host for host in hosts if is_hot(inventory, plan.host_of, host)]


def test_a_small_empty_host_takes_the_vms_that_are_in_the_way():
    assert not hot_after_rearranging(loaded([5, 5, 2.5, 3], [0, 0, 1, 1], cpus=[10, 10, 4]))


def busy_cloud(seed):
    rng = np.random.default_rng(seed)
    series = rng.choice([1, 2, 4, 6], 24)[:, None] * rng.uniform(0.5, 1, (24, 3))
    hosts = int(series.sum(axis=0).max() / 8 / 0.9) + 1
    return loaded(series, rng.integers(hosts, size=24), cpus=[10] * hosts, vcpus=1)


@pytest.mark.parametrize("seed", [5, 10, 15, 19])
def test_a_host_that_the_plan_empties_relieves_one_that_is_still_hot(seed):
    assert not hot_after_rearranging(busy_cloud(seed))
