import numpy as np
import pytest

from vbp_scheduler.ranking.loss import EVERY_HOST, LossCache, Trial

HOSTS = 600


def loss(tried):
    return (tried.left[0, 1:] * 3 + tried.left[1, 1:]) * tried.cost + tried.is_empty


def on(free, demand=(1, 1), copies=1):
    hosts = free.shape[1]
    is_empty, cost = np.zeros(hosts, dtype=bool), np.ones(hosts)
    return Trial(EVERY_HOST, free, is_empty, cost, np.array(demand), copies)


@pytest.mark.parametrize(("changes", "flavors"), [(1, 3), (1, 50), (10, 3), (100, 3)])
def test_a_cached_loss_is_the_true_one(changes, flavors):
    rng, cache = np.random.default_rng(0), LossCache(loss)
    free, is_empty, cost = rng.integers(0, 9, (2, HOSTS)), np.ones(HOSTS, bool), np.ones(HOSTS)
    for step in range(120):
        free, is_empty, cost = free.copy(), is_empty.copy(), cost.copy()
        free[step % 2, rng.integers(HOSTS, size=changes)] += 1
        is_empty[rng.integers(HOSTS, size=changes)] = step % 2
        cost[rng.integers(HOSTS, size=changes)] = step / 7
        demand = np.array([1, step % flavors])
        tried = Trial(EVERY_HOST, free, is_empty, cost, demand, 1 + step % 2)
        assert np.array_equal(cache(tried), loss(tried))


def test_it_follows_a_fleet_that_gains_a_host():
    cache = LossCache(loss)
    for hosts in (HOSTS, HOSTS + 1):
        tried = on(np.arange(2 * hosts).reshape(2, hosts))
        assert np.array_equal(cache(tried), loss(tried))


def test_each_kind_of_host_is_worked_out_once():
    sizes = []
    cache = LossCache(lambda tried: sizes.append(len(tried.cost)) or loss(tried))
    free = np.full((2, HOSTS), 8)
    for host, left in enumerate([8, 4, 4, 2, 4]):
        free = free.copy()
        free[:, host] = left
        cache(on(free))
    assert sizes == [1, 1, 1]
