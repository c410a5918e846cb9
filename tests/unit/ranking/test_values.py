import itertools

import numpy as np
import pytest

from vbp_scheduler.ranking.prices import grid, items, values


def fit(sizes, capacity):
    return grid.fit(np.array(sizes), np.ones(len(sizes)), np.array(capacity))


@pytest.mark.parametrize("seed", range(10))
def test_the_table_holds_the_most_valuable_filling_of_every_space(seed):
    rng = np.random.default_rng(seed)
    sizes, prices = rng.integers(0, 4, (3, 2)) + np.array([1, 0]), rng.random(3)
    counts = np.array(list(itertools.product(range(8), repeat=3)))
    table = values.best_fillings((8, 7), sizes, prices)
    for space in np.ndindex(table.shape):
        fits = (counts @ sizes <= space).all(axis=1)
        assert table[space] == pytest.approx((counts @ prices)[fits].max())


def test_flavors_with_a_common_divisor_get_an_exact_grid_without_the_plentiful_disk():
    space = fit([[2, 4096, 21], [8, 32768, 40]], [[97, 257_531, 9000]])
    assert (space.columns.tolist(), space.unit.tolist()) == ([0, 1], [2, 4096])
    assert space.cells(np.array([[97, 257_531, 9000]])).tolist() == [[48, 62]]


def test_between_points_the_ridge_where_both_resources_run_out_is_kept():
    space = grid.Grid(np.arange(2), np.array([1, 1]), np.array([10.0, 10.0]), (4, 4))
    table = np.minimum(*np.indices((4, 4)))
    free = np.array([[15, 15, 30, 99], [15, 28, 2, 99]])
    result = space.read(np.stack([table, table + 1.0], axis=-1), free)
    assert result == pytest.approx(np.array([[1.5, 1.5, 0.2, 3], [2.5, 2.5, 1.2, 4]]).T)


def test_many_odd_flavors_become_few_items_of_the_same_volume():
    rng = np.random.default_rng(0)
    capacity = np.array([[128, 515_000, 3500]])
    sizes = np.maximum(capacity * rng.random((500, 1)) * rng.uniform(0.1, 0.3, (500, 3)), 1)
    sizes = sizes.astype(np.int64)
    space = fit(sizes, capacity)
    goods = items.of_flavors(space, sizes, np.ones(500))
    assert len(goods.sizes) == items.MAX_ITEMS
    volume = goods.counts(np.ones(500)) @ goods.sizes * space.unit
    assert volume == pytest.approx(sizes.sum(axis=0), rel=0.1)


def test_older_values_carry_over_to_another_grid():
    def linear(unit, points, price):
        space = grid.Grid(np.arange(1), np.array([unit]), np.array([float(unit)]), (points,))
        return values.SpaceValues(space, np.arange(points)[:, None] * unit * price)

    blended = linear(4, 3, 1.0).blend(linear(2, 5, 3.0), 1, 0.5)
    assert blended.tables.tolist() == [[0], [8], [16]]
