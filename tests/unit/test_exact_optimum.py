import numpy as np

from tests.unit import problems
from tools import exact_optimum
from vbp_scheduler import model


def test_the_experiments_optimum_is_the_brute_force_optimum():
    for seed in range(30):
        demand = np.random.default_rng(seed).integers(1, 8, (5, 1 + seed % 3))
        problem = model.Problem(np.full(demand.shape, 10), demand)
        assert (0, exact_optimum.fewest_hosts(demand, 10, 5)) == problems.brute_force(problem), seed
