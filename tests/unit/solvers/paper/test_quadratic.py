import numpy as np

from vbp_scheduler import model
from vbp_scheduler.solvers import first_fit, packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import quadratic, relaxation


def random_vms(seed):
    return model.Problem(
        np.full((20, 2), 100), np.random.default_rng(seed).integers(5, 60, (20, 2))
    )


def test_climbing_raises_the_sum_of_squares_and_stays_feasible():
    problem = random_vms(0)
    lp = relaxation.Relaxation(packing.Packing(problem), np.arange(20), Budget(30))
    m, _ = lp.solve_lp()
    lp.require_every_vector()
    rng = np.random.default_rng(0)
    start = np.mean([lp.maximise(m, rng.random((20, m))) for _ in range(3)], axis=0)
    top = quadratic.climb(lp, start)
    assert np.square(top).sum() > np.square(start).sum() + 1
    assert np.allclose(top.sum(axis=1), 1) and (top.T @ problem.demand <= 100 + 1e-4).all()


def test_it_fills_a_fleet_exactly_where_first_fit_decreasing_leaves_a_vm_out():
    problem = model.Problem([[10]] * 2, [[5], [4], [3], [3], [3], [2]])
    assert problem.cost(first_fit.decreasing(problem)) == (1, 2)
    assert quadratic.solve(problem, Budget(30), 0).unplaced == 0


def test_the_same_seed_gives_the_same_plan():
    first, second = (quadratic.solve(random_vms(1), Budget(30, quick=True), 7) for _ in range(2))
    assert first.host_of.tolist() == second.host_of.tolist()
