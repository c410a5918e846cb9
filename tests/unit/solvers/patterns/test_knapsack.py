import itertools

import numpy as np
import pytest

from vbp_scheduler.solvers.patterns import knapsack
from vbp_scheduler.solvers.patterns.knapsack import by_item, by_kind, grid
from vbp_scheduler.solvers.patterns.knapsack.task import Task


def random_task(seed, kinds, unit=1):
    rng = np.random.default_rng(seed)
    dimensions, spaces = rng.integers(1, 4), rng.integers(1, 4)
    sizes = rng.integers(0, 9, (kinds, dimensions)) * unit + rng.integers(0, unit, (kinds, 1))
    free = rng.integers(9, 25, (spaces, dimensions)) * unit
    limits = np.maximum(rng.integers(0, 4, (spaces, kinds)), np.arange(kinds) == 0)
    return Task(sizes, rng.random(kinds) + 0.01, free, limits, np.zeros(spaces))


def best_prices(task):
    best = []
    for free, limits in zip(task.free, task.limits):
        counts = np.array(list(itertools.product(*(range(most + 1) for most in limits))))
        best.append((counts @ task.prices)[(counts @ task.sizes <= free).all(axis=1)].max())
    return np.array(best)


def prices_found(task, fillings):
    assert (fillings.counts @ task.sizes <= task.free[fillings.space]).all()
    assert (fillings.counts <= task.limits[fillings.space]).all()
    best = np.zeros(len(task.free))
    np.maximum.at(best, fillings.space, fillings.counts @ task.prices)
    return best


@pytest.mark.parametrize(
    ("algorithm", "unit"), [(grid, 1), (by_kind, 1), (by_kind, 1000), (by_item, 1), (by_item, 1000)]
)
def test_small_knapsacks_are_solved_exactly(algorithm, unit):
    for seed in range(80):
        task = random_task(seed, kinds=5, unit=unit)
        fillings = algorithm.fill(task)
        assert prices_found(task, fillings) == pytest.approx(best_prices(task)), seed
        assert fillings.upper_bound == pytest.approx(best_prices(task), abs=1e-6), seed


@pytest.mark.parametrize("algorithm", [by_kind, by_item])
def test_a_beam_that_overflows_still_gives_a_true_upper_bound(algorithm, monkeypatch):
    monkeypatch.setattr(algorithm, "BEAM_STATES", 1)
    overflows = 0
    for seed in range(40):
        task = random_task(seed, kinds=25)
        fillings, best = algorithm.fill(task), grid.fill(task).upper_bound
        assert (prices_found(task, fillings) <= best + 1e-9).all(), seed
        assert (fillings.upper_bound >= best - 1e-9).all(), seed
        overflows += (fillings.upper_bound > best + 1e-6).any()
    assert overflows > 5


def test_kinds_without_a_price_are_left_out():
    sizes, free = np.array([[2], [3]]), np.array([[7], [1]])
    fillings = knapsack.best_fillings(sizes, np.array([0.0, 1.0]), free, np.array([9, 9]))
    assert fillings.counts.tolist() == [[0, 2], [0, 0]]
    assert fillings.upper_bound.tolist() == [2, 0]
